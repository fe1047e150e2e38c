"""The C model's wide integers against Python's, on the limbs at which a carry runs through."""

import itertools
import random
import subprocess

import pytest

from iirforge.hdl.emit.templating import render
from support.c_models import SANITIZED, WARNINGS, portable

LIMBS = (0, 1, 2**32 - 1, 2**63 - 1, 2**63, 2**64 - 1, 0x9E3779B97F4A7C15)
SOURCE = """
#include <stdint.h>
#include <stdio.h>
#define INLINE static inline
#define BIT(n) (INT64_C(1) << (n))
typedef struct { uint64_t limb[2]; } toy_model_wide128;
typedef struct { uint64_t limb[4]; } toy_model_wide256;
%s
int main(void)
{
    struct { wide256 a, b, n; } in;
    while (fread(&in, sizeof in, 1, stdin)) {
        const wide256 a = in.a, b = in.b;
        const int n = (int)narrow256(in.n);
        const wide256 out[] = {
            add256(a, b), sub256(a, b), times256(a, narrow256(b)), of256(less256(a, b)),
            up256(a, n), down256(a, n), wrap256(a, n + 1),
            from128to256(product(narrow256(a), narrow256(b))), from128to256(from256to128(a))};
        fwrite(out, sizeof out, 1, stdout);
    }
    return 0;
}
"""


def signed(number, bits):
    return (number + (1 << bits - 1)) % (1 << bits) - (1 << bits - 1)


def packed(*numbers):
    return b"".join((number % 2**256).to_bytes(32, "little") for number in numbers)


@pytest.mark.slow
@pytest.mark.parametrize("native", [True, False])
def test_every_operation_is_exact(native, tmp_path):
    helpers = render("numbers.c.j2", "iirforge.sim.c_model", name="toy", widths=[128, 256])
    (tmp_path / "use.c").write_text(SOURCE % helpers)
    command = f"{SANITIZED if native else portable()} {WARNINGS} use.c -o use"
    subprocess.run(command.split(), cwd=tmp_path, check=True)
    rows = itertools.product(LIMBS, repeat=4)
    numbers = [signed(sum(limb << 64 * i for i, limb in enumerate(row)), 256) for row in rows]
    rng, given, expected = random.Random(0), [], []
    for a, b in [
        *zip(numbers, numbers, strict=True),
        *(rng.sample(numbers, 2) for _ in range(9000)),
    ]:
        n, k = rng.randrange(256), signed(b, 64)
        given.append(packed(a, b, n))
        sums, shifts = (a + b, a - b, a * k, a < b), (a << n, a >> n, signed(a, n + 1))
        expected.append(packed(*sums, *shifts, signed(a, 64) * k, signed(a, 128)))
    done = subprocess.run(
        [tmp_path / "use"], input=b"".join(given), capture_output=True, check=True
    )
    assert done.stdout == b"".join(expected)
