"""A PID controller in parallel form, whose input is the error.

    step = ki x         sum' = sum + step - leak sum
    v = x - lag         lag' = lag + 2 a v
    y = kp x + (sum + step / 2) + kd v

With no leak this is the bilinear transform of kp + ki / s + kd s / (1 + s / w), in units of
samples. Any term may be absent.

No gain lies inside a loop, and `ki` comes before the integrator, so a new gain disturbs no state.
The output reads the integrator as it was, and adds this sample's share itself. So while `sum` is
held at a limit, the output leaves that limit with the first error of the other sign.
"""

from collections.abc import Container

from iirforge.model.sfg.graph import Builder, Graph, Wire
from iirforge.model.structures.lattice import Allpass

NAME = "pid"
KP, KI, KD, A, LEAK = (f"{NAME}_{name}" for name in ("kp", "ki", "kd", "a", "leak"))
STEP, SUM, LAG, OUT = (f"{NAME}_{name}" for name in ("step", "sum_next", "lag_next", "out"))
"""Four of its nodes, in the section `NAME`."""


def parallel(graph: Builder, x: Wire, allpass: Allpass, *, given: Container[str]) -> Wire:
    """`given` names the coefficients that are not always 0."""
    y = KP * x if KP in given else Wire()
    if KI in given:
        step, total = graph.sum("step", KI * x), allpass.state(graph, "sum")
        graph.update("sum", total + step - (LEAK * total if LEAK in given else Wire()))
        y += total + (step >> 1)
    if KD in given:
        lag = allpass.state(graph, "lag")
        v = graph.sum("v", x - lag)
        graph.update("lag", lag + (A * v << 1))
        y += KD * v
    return y


def clamped(graph: Graph) -> list[str]:
    """The inner sums that keep to the output's range, so that nothing winds up behind it.

    They are the integrator, and the section's output if other sections follow.
    """
    names = [node.name for node in graph.inner]
    return [SUM] * (SUM in names) + [OUT] * (OUT in names[:-1])
