import json

import iirforge
from iirforge.commands.arguments import AsJson, SpecFile
from iirforge.commands.terminal import result


def design(spec: SpecFile, as_json: AsJson = False) -> None:
    """Design the floating-point filter, and print its second-order sections."""
    given = iirforge.Spec.load(spec)
    designed = iirforge.design(given)
    sos = designed.sos().tolist()
    if as_json:
        keys = {"name": given.name, "sample_rate": given.sample_rate, "order": designed.order}
        result(json.dumps(keys | {"sos": sos}))
        return
    lines = [f"{given.name}: order {designed.order}, in {len(sos)} section(s)"]
    lines.append("".join(f"{name:>20}" for name in ("b0", "b1", "b2", "a0", "a1", "a2")))
    result("\n".join(lines + ["".join(f"{value:20.12g}" for value in row) for row in sos]))
