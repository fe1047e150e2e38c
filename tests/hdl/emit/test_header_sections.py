"""`NAME_set_sos` against Python's word for the same sections, and against SciPy."""

import ctypes
import re
from collections import Counter

import numpy as np
import pytest
from scipy import signal

import iirforge
from iirforge.model.errors import UnreachableError
from iirforge.model.methods import loadable_method as encoder
from support.c_header import RATE, TRAPS, called, codes_of, compiled, core_of, loadable
from support.cores import ROOT, example, levels_db
from support.loaded_filters import DRAWS

STATUSES = ["OK", "FREQUENCY", "STABILITY", "SECTIONS", "MAX_Q", "MAX_GAIN_DB", "MALFORMED"]


class Loader:
    """Calling it gives the name of the status, and the word."""

    def __init__(self, folder, core):
        self.register, name = core._design.arithmetic.register, core.name
        numbers = ", ".join(f"{name}_{'REFUSED_' * (s != 'OK')}{s}" for s in STATUSES)
        source = f"""int statuses[] = {{{numbers}}};
            int set({name}_word_t *w, const double *s, int n) {{ return {name}_set_sos(w, s, n); }}
        """
        self._c = compiled(folder, [core], source, options=f"-lm {TRAPS}")
        numbered = (ctypes.c_int * len(STATUSES)).in_dll(self._c, "statuses")
        self._names = dict(zip(numbered, STATUSES, strict=True))

    def __call__(self, sos):
        flat = np.ravel(sos).tolist()
        rows = (ctypes.c_double * len(flat))(*flat)
        status, word = called(self._c.set, self.register.reset, rows, len(flat) // 6)
        assert status == 0 or word == self.register.reset
        return self._names[status], word


def pythons(register, sos):
    """The status, and the codes with the sections in their own order."""
    try:
        positions = next(encoder.encodings(register, *encoder.within_limits(register, sos), list))
    except UnreachableError as error:
        return str(error).split(":")[0].upper(), None
    return "OK", [round(positions.get(field.name, field.reset)) for field in register.fields]


@pytest.fixture(scope="module")
def load(tmp_path_factory):
    return Loader(tmp_path_factory.mktemp("c"), core_of(loadable(3, cutoff=[500, 2000])))


def agreed(load, sos):
    (status, word), (wanted, codes) = load(sos), pythons(load.register, sos)
    assert status == wanted, sos
    if codes:
        assert abs(codes_of(load.register, word) - codes).max() <= 1, sos
    return status


@pytest.mark.parametrize("rounds", [40, pytest.param(600, marks=pytest.mark.slow)])
def test_random_filters_get_pythons_codes_or_its_refusal(load, rounds):
    rng, seen = np.random.default_rng(rounds), Counter()
    for draw in DRAWS * rounds:
        sos = draw(rng, rng.choice([2, 3, 3, 4]))
        sos[0, :3] *= rng.choice([1, 1, -0.01, 4.5])
        sos[-1] *= rng.choice([1, -3])
        sos[-1, 5] *= rng.choice([1] * 9 + [2])
        seen[agreed(load, sos)] += 1
    assert set(seen) == set(STATUSES[:-1]) and seen["OK"] > rounds / 2


@pytest.mark.parametrize("draw", DRAWS)
def test_the_peak_is_found_to_a_thousandth_of_a_decibel(load, draw):
    rng, tried = np.random.default_rng(1), 0
    hertz = np.append(0, np.geomspace(1, RATE / 2, 60_000))
    while tried < 5:
        if load(sos := draw(rng, 3))[0] == "OK":
            tried += 1
            peak_db = 20 * np.log10(abs(signal.freqz_sos(sos, hertz, fs=RATE)[1]).max())
            for over_db, status in ((0, "OK"), (0.002, "MAX_GAIN_DB")):
                gain = 10 ** ((12 + over_db - peak_db) / 20)
                assert load([*sos, [gain, 0, 0, 1, 0, 0]])[0] == status


FIRST = [1, 0.3, 0, 1, -0.5, 0]


@pytest.mark.parametrize(
    ("sos", "status"),
    [
        ([[-0.5, 0, 0, 1, 0, 0]], "OK"),
        ([[0.2, 0.5, 0.2, 1, 0, 0]], "OK"),
        ([[0, 0, 1, 1, 0, 0], [0, 1, 0, 2, 0, 0]], "OK"),
        ([[0.3, 0.1, 0, 1, -0.5, 0]] * 6, "OK"),
        ([[0.3, 0.1, 0, 1, -0.5, 0]] * 7, "SECTIONS"),
        ([[1, 0.1, 0.2, 1, 0.3, 0.1]] * 40 + [FIRST] * 3, "SECTIONS"),
        (signal.butter(5, 0.1, output="sos"), "OK"),
        ([[1, 0, 0, 1, -1, 0]], "STABILITY"),
        ([[1, 0, 0, 1, 0, 1]], "STABILITY"),
        ([[5, 0, 0, 1, 0, 0]], "MAX_GAIN_DB"),
    ],
)
def test_sections_of_every_shape(load, sos, status):
    assert agreed(load, np.array(sos, float)) == status


@pytest.mark.parametrize(
    "sos",
    [
        [],
        [[1, np.nan, 0, 1, 0, 0]],
        [FIRST, [1, 0, 0, 1, np.inf, 0]],
        [1, 0, 0, 0, 1, 0],
        [0, 0, 0, 1, 0, 0],
    ],
)
def test_what_is_no_filter_is_refused(load, sos):
    assert load(sos)[0] == "MALFORMED"


@pytest.mark.slow
def test_a_built_core_has_scipys_response_under_the_headers_word(tmp_path):
    core, rng, loaded = example("loadable"), np.random.default_rng(2), 0
    load, hertz = Loader(tmp_path, core), np.geomspace(5, 23990, 200)
    for draw in DRAWS * 15:
        status, word = load(sos := draw(rng, 4))
        if status == "OK":
            loaded += 1
            wanted = abs(signal.freqz_sos(sos, hertz, fs=RATE)[1])
            found = 10 ** (levels_db(core, word, hertz) / 20)
            assert found == pytest.approx(wanted, rel=0.0023, abs=1e-4 * wanted.max())
    assert loaded > 25


@pytest.mark.slow
def test_the_manuals_filter_loads(tmp_path):
    core, page = example("loadable"), (ctypes.c_uint32 * 1024)()
    (tmp_path / "loadable.h").write_text(core.header())
    source = re.findall(r"```c\n(.*?)```", (ROOT / "docs/c_header.md").read_text(), re.DOTALL)[3]
    assert compiled(tmp_path, [], source).remove_dc(page) == 0
    word = core.word(sos=[0.997, -0.997, 0, 1, -0.994, 0], cutoff=500)
    assert int.from_bytes(page, "little") == word << 8 * 0x100


@pytest.mark.slow
def test_a_raw_cores_header_gives_pythons_codes_or_its_refusal(tmp_path):
    limits = {"sections": 3, "max_q": 25, "frequency": [200, 20000], "raw": True}
    keys = {"filter": {"sos": [FIRST]}, "tuning": {"loadable": limits}}
    design = iirforge.design(keys | {"name": "toy", "sample_rate": RATE})
    load = Loader(tmp_path, core_of(design._last.variable.register))
    rng = np.random.default_rng(0)
    seen = Counter(agreed(load, draw(rng, rng.integers(1, 5))) for draw in DRAWS * 40)
    assert seen["OK"] > 40 and len(seen) > 2
    assert agreed(load, np.array([FIRST])) == agreed(load, np.array([[2.0, 0, 0, 1, 0, 0]])) == "OK"
