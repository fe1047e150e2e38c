import random

import numpy as np
import pytest

from iirforge import InputError
from iirforge.model.tuning.fields import logarithmic
from iirforge.model.tuning.register import Field, Register

CUTOFF = logarithmic("cutoff", (20, 20000), 1000, 48000, 0.003)
PAIR = Register(
    48000,
    (
        Field("bandwidth", "log_tan", (2, 5), (-5.0, -3.0), (110, 700), 3),
        Field("centre", "minus_cos", (0, 9), (-0.9, 0.0), (3500, 12000), 4),
    ),
)


def test_words_rise_with_the_request_and_land_within_half_a_step():
    register, requests = Register(48000, (CUTOFF,)), np.geomspace(20, 20000, 3000)
    words = [register.word(cutoff=hz) for hz in requests]
    assert words == sorted(words) and (words[0], words[-1]) == (0, CUTOFF.highest)
    landed = register.hertz("cutoff", words)
    errors = np.log(np.tan(np.pi * landed / 48000) / np.tan(np.pi * requests / 48000))
    assert 0.0014 < abs(errors).max() <= 0.0015


def test_the_word_after_reset_is_the_specifications_own_edge():
    assert Register(48000, (CUTOFF,)).hertz("cutoff", CUTOFF.reset) == pytest.approx(1000, abs=0.1)


@pytest.mark.parametrize(
    ("word", "codes"),
    [(4 << 3 | 3, (3, 4)), (0, (2, 0)), (127, (5, 9)), (-1, (2, 0)), (1 << 80, (2, 9))],
)
def test_each_field_is_clamped_on_its_own(word, codes):
    assert tuple(code[0] for code in PAIR.unpack([word]).values()) == codes


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"cutoff": 5}, "this core tunes bandwidth and centre, not 'cutoff'"),
        ({"centre": [4000, 5000]}, "centre must be one frequency, not 2"),
        ({"centre": "high"}, "centre must be in Hz, as numbers, not 'high'"),
        ({"centre": np.array(3j)}, "centre must be in Hz, as numbers, not array(0.+3.j)"),
        (
            {"centre": float("nan")},
            "centre must be from 3500 to 12000 Hz, not nan; "
            "widen tuning.centre and build again to reach it",
        ),
    ],
)
def test_bad_settings(settings, message):
    with pytest.raises(InputError) as error:
        PAIR.word(**settings)
    assert str(error.value) == message


@pytest.mark.parametrize("widths", [(5, 7), (40, 23), (24, 40, 1, 63, 17, 40, 40, 33, 9)], ids=str)
def test_words_of_any_width_unpack_as_division_has_it(widths):
    fields = [
        Field(f"f{i}", "linear", (0, 2**n - 1), (0, 1), (0, 1), 0) for i, n in enumerate(widths)
    ]
    register, rng = Register(1.0, tuple(fields)), random.Random(0)
    words = [-5, 0, 2**register.bits, *(rng.getrandbits(register.bits + n % 2) for n in range(50))]
    codes = register.unpack(words)
    for i, word in enumerate(words):
        rest = max(word, 0)
        for field in fields[:-1]:
            rest, code = divmod(rest, 2**field.bits)
            assert codes[field.name][i] == code
        assert codes[fields[-1].name][i] == min(rest, fields[-1].highest)


def test_the_settings_of_the_end_codes_give_their_words_back():
    field = Field("cutoff", "linear", (0, 7), (0.0499, 0.0801), (50, 80), 3)
    register = Register(1000, (field,))
    assert [register.word(**register.settings(word)) for word in range(8)] == list(range(8))
    with pytest.raises(InputError, match=r"cutoff must be from 50 to 80 Hz, not 49\.95"):
        register.word(cutoff=49.95)
