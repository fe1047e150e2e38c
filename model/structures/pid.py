"""A PID controller in parallel form, whose input is the error.

    step = ki x         sum' = sum + step - leak sum
    v = x - lag         lag' = lag + 2 a v
    y = kp x + (sum + step / 2) + kd v

With no leak this is the bilinear transform of kp + ki / s + kd s / (1 + s / w), in units of
samples. Any term may be absent.

No gain lies inside a loop, and `ki` comes before the integrator, so a new gain disturbs no state.
The output reads the integrator as it was, and adds this sample's share itself. So while `sum` is
held at a limit, the output leaves that limit with the first error of the other sign.

For a fast clock, the lag can look ahead. It then starts from where it was L samples ago, and adds
its response to each rise of the input since, with 2 a_j = 1 - (1 - 2 a)^j:

    lag[n+1] = lag[n+1-L] + 2 a_L v[n+1-L] + sum of 2 a_j (x[n+1-j] - x[n-j]),  0 < j < L

So can the leak. It acts on what the sum would now be, from where it was D = L - 1 samples ago and
the steps since. Away from the limits that is the same filter. With p = 1 - leak:

    sum[n+1] = sum[n] + step[n] - leak p^D sum[n-D] - sum of leak p^(j-1) step[n-j],  0 < j <= D

A steady step holds it on a limit just when it would hold the plain sum there. If p^D is at least a
half, errors of up to e in the sum add up to no more than e / (leak p^D), whenever it clamps. For
let u be that bound plus the error. Then u[n] - sum of leak p^(j-1) u[n-j] starts above 0, shrinks
by no more than p in a sample, and is still above 0 after a clamp. So u never falls below 0.
"""

import math
from collections.abc import Container

from iirforge.model.sfg.graph import Builder, Graph, Wire
from iirforge.model.structures.lattice import Allpass

NAME = "pid"
KP, KI, KD, A, LEAK = (f"{NAME}_{name}" for name in ("kp", "ki", "kd", "a", "leak"))
STEP, SUM, LAG, OUT = (f"{NAME}_{name}" for name in ("step", "sum_next", "lag_next", "out"))
"""These name four of the controller's nodes, in the section `NAME`."""
CLAMPS = "a controller's integrator must clamp at every sample"
"""A refusal gives this as the reason why no faster form changes the integrator."""
_LEAST_KEPT = 0.65
"""A leak that looks ahead has p^D no less than this, which leaves room for rounding it."""


def ahead(a: float, delays: int) -> dict[str, float]:
    """Compute the coefficients of a lag with that many `delays` in its loop."""
    return {_ahead(j): a * sum((1 - 2 * a) ** i for i in range(j)) for j in range(1, delays + 1)}


def _ahead(steps: int) -> str:
    return f"{A}{steps}" if steps > 1 else A


def most_delays(leak: float) -> int:
    """Return the most delays that the loop of `leak` may hold, with its bounds still proved."""
    return 1 + math.floor(math.log(_LEAST_KEPT) / math.log1p(-leak))


def leak_ahead(leak: float, delays: int, negligible: float) -> dict[str, float]:
    """Compute the coefficients of a leak with that many `delays` in its loop.

    The weights of the earlier steps are left out if their sum is `negligible` and their number is
    even. An odd number would move the integral term's zero beside z = -1.
    """
    weights = {f"{LEAK}{j}": leak * (1 - leak) ** (j - 1) for j in range(1, delays)}
    kept = weights if len(weights) % 2 or sum(weights.values()) > negligible else {}
    return {LEAK: leak * (1 - leak) ** (delays - 1)} | kept


def parallel(
    graph: Builder, x: Wire, allpass: Allpass, *, given: Container[str], delays: int = 1
) -> Wire:
    """Add a PID section to `graph`, and return its output.

    `given` names the coefficients that are not always 0. The loops of the lag and of the leak
    hold `delays` delays.
    """
    y = KP * x if KP in given else Wire()
    if KI in given:
        # A proof takes this node for the most that one sample adds to the sum. A leak that looks
        # ahead can add nearly as much again, so the node then holds twice the step.
        twice = int(LEAK in given and delays > 1)
        step, total = graph.sum("step", KI * x << twice) >> twice, allpass.state(graph, "sum")
        lost = LEAK * graph.delayed(total, delays - 1) if LEAK in given else Wire()
        for j in (j for j in range(1, delays) if f"{LEAK}{j}" in given):
            lost += f"{LEAK}{j}" * graph.delayed(step, j)
        graph.update("sum", total + step - lost)
        y += total + (step >> 1)
    if KD in given:
        lag = allpass.state(graph, "lag")
        v = graph.sum("v", x - lag)
        change = _ahead(delays) * graph.delayed(v, delays - 1)
        if delays > 1:
            taken = graph.sum("in", x)
            rise = graph.sum("rise", taken - graph.delayed(taken, 1))
            for j in range(1, delays):
                change += _ahead(j) * graph.delayed(rise, j - 1)
        graph.update("lag", graph.delayed(lag, delays - 1) + (change << 1))
        y += KD * v
    return y


def clamped(graph: Graph) -> list[str]:
    """List the inner sums that keep to the output's range, so that nothing winds up behind it.

    They are the integrator, and the section's output if other sections follow.
    """
    names = [node.name for node in graph.inner]
    return [SUM] * (SUM in names) + [OUT] * (OUT in names[:-1])
