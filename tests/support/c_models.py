"""Compiles a core's C model with a small driver, and plays one script into it and into `Model`."""

import subprocess
import tempfile
from functools import cache

import numpy as np

from iirforge.model.sfg.graph import INPUT
from iirforge.sim.bitexact.model import Model
from iirforge.sim.c_model.c_files import files

WARNINGS = "-Wall -Wextra -Werror -pedantic -Wconversion -Wshadow -Wundef"
SANITIZED = "gcc -std=c99 -fsanitize=address,undefined -fno-sanitize-recover=all"
SMALL = f"{SANITIZED} -m32"
"""A 32-bit processor has no `__int128`."""
RUN, TUNE, TUNE_CHANNEL, CLEAR, RESET, WORD = range(6)

# Each buffer has just the size that the header asks for, so that the sanitizer guards its ends.
DRIVER = r"""
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include "NAME_model.h"

static int64_t get(void) { int64_t n; return fread(&n, 8, 1, stdin) ? n : -1; }
static void put(int64_t n) { fwrite(&n, 8, 1, stdout); }

int main(void)
{
    NAME_model *model = (NAME_model *)malloc(sizeof *model);
    const int parts = NAME_MODEL_WORD_PARTS;
    uint32_t *word = (uint32_t *)malloc(4 * NAME_MODEL_WORD_PARTS);
    memset(model, 0xa5, sizeof *model);
    NAME_model_reset(model);
    for (int64_t verb; (verb = get()) >= 0; put(model->saturated)) {
        const size_t n = (size_t)get() & 0xffffff;
        for (int i = 0; i < parts && (verb == 1 || verb == 2); i++)
            word[i] = (uint32_t)get();
        if (verb == 0) {
            int64_t *in = (int64_t *)malloc(8 * n * NAME_MODEL_INPUTS);
            int64_t *out = (int64_t *)malloc(8 * NAME_MODEL_MOST_OUT(n) * NAME_MODEL_OUTPUTS);
            for (size_t i = 0; i < n * NAME_MODEL_INPUTS; i++)
                in[i] = get();
            const size_t made = NAME_model_run(model, in, n, out);
            put((int64_t)made);
            fwrite(out, 8 * NAME_MODEL_OUTPUTS, made, stdout);
            free(in);
            free(out);
        }
        if (verb == 1) NAME_model_tune(model, word);
        if (verb == 3) NAME_model_clear(model);
        if (verb == 4) NAME_model_reset(model);
#ifdef APART
        if (verb == 2) put(NAME_model_tune_channel(model, n, word));
#endif
#ifdef MOVING
        if (verb == 5) put(NAME_model_word(model, n, word));
        for (int i = 0; i < parts && verb == 5; i++)
            put(word[i]);
#endif
    }
    free(model);
    free(word);
    return 0;
}
"""


@cache
def has_32_bits():
    command = [*SMALL.split(), "-x", "c", "-", "-o", "probe"]
    source = "#include <stdio.h>\nint main(void) { return 0; }"
    with tempfile.TemporaryDirectory() as folder:
        done = subprocess.run(command, input=source, cwd=folder, capture_output=True, text=True)
    return not done.returncode


def portable():
    """Compile for 32 bits where gcc can, and otherwise hide its wide integers."""
    return SMALL if has_32_bits() else f"{SANITIZED} -U__SIZEOF_INT128__"


def is_apart(design):
    return bool(design.hardware.per_channel_tuning and design.arithmetic.register.fields)


def compiled(design, folder, compiler=SANITIZED):
    """Build the driver, and return a function from a script to all that the driver answers."""
    for name, text in (files(design) | {"driver.c": DRIVER.replace("NAME", design.name)}).items():
        (folder / name).write_text(text)
    options = ["-DAPART"] * is_apart(design) + ["-DMOVING"] * bool(design.arithmetic.motion)
    command = f"{compiler} {WARNINGS} driver.c {design.name}_model.c -o driver".split() + options
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")

    def play(script):
        given = np.array(script, np.int64).tobytes()
        done = subprocess.run([folder / "driver"], input=given, capture_output=True)
        assert (done.returncode, done.stderr.decode()) == (0, "")
        return np.frombuffer(done.stdout, np.int64).tolist()

    return play


def _word(register, rng):
    """Draw a word within range, or any bits, or more bits than the register has."""
    inside = register.pack({f.name: rng.integers(f.lowest, f.highest + 1) for f in register.fields})
    wide = int.from_bytes(rng.bytes(4 * -(-register.bits // 32)), "little")
    choices = [inside, inside, inside, register.reset, wide % (1 << register.bits), wide]
    return choices[rng.integers(len(choices))]


def _samples(design, count, quiet, rng):
    """Draw codes: noise, a tone, or the ends of the range. If `quiet`, stay close to zero."""
    coding, shape = design.coding(INPUT), (count, design.hardware.channels, design.given.count)
    tone = np.sin(rng.uniform(0, 1) ** 2 * np.arange(count)[:, None, None] + rng.random(shape[1:]))
    level = [rng.uniform(-1, 1, shape), tone, np.sign(tone)][rng.integers(3)] / (1 + 63 * quiet)
    codes = coding.lowest + np.floor((level + 1) / 2 * 2.0**coding.bits).astype(np.int64)
    return codes.clip(coding.lowest, coding.highest)


def script_and_answers(design, seed=0, calls=60, longest=200):
    """Draw calls of every kind, and note what `Model` answers to them."""
    rng, model, register = np.random.default_rng(seed), Model(design), design.arithmetic.register
    channels, script, answers = design.hardware.channels, [], []
    longest = max(longest // channels, 8) * max(int(0.1 / design.arithmetic.graph.ratio), 1)

    def parts(word):
        return [word >> place & 0xFFFFFFFF for place in range(0, register.bits, 32)]

    def note(asked, answered=()):
        script.extend(asked)
        answers.extend([*answered, int(model.saturated)])

    for call in range(calls):
        count = int(rng.integers([3, 20, longest][rng.integers(3)]))
        x = _samples(design, count, call % 20 < 8, rng)
        y = design.result.split(model.run(design.given.joined(x))).astype(np.int64)
        note([RUN, count, *x.ravel().tolist()], [len(y), *y.ravel().tolist()])
        channel = int(rng.integers(channels))
        if design.arithmetic.motion:
            note([WORD, channel], [0, *parts(model.word[channel] if channels > 1 else model.word)])
        for _ in range(rng.integers(3) if register.fields else 0):
            word = _word(register, rng)
            if is_apart(design) and rng.random() < 0.7:
                model.tune(word, channel)
                note([TUNE_CHANNEL, channel, *parts(word)], [0])
            else:
                model.tune(word)
                note([TUNE, 0, *parts(word)])
        if call % 20 == 19:
            model.reset()
            note([RESET, 0])
        elif call % 7 == 6:
            model.clear()
            note([CLEAR, 0])
    return script, answers


def check(design, folder, compiler=SANITIZED, **options):
    """Require that C answers a random script as `Model` does, and return what plays more."""
    script, answers = script_and_answers(design, **options)
    play = compiled(design, folder, compiler)
    np.testing.assert_array_equal(play(script), answers)
    return play
