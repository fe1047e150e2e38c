import iirforge
from iirforge.commands.arguments import Output, SpecFile
from iirforge.commands.terminal import result


def build(spec: SpecFile, output: Output) -> None:
    """Choose every word length, certify the result, and write the core."""
    core = iirforge.build(spec)
    core.save(output)
    result(f"{core}\nWrote {output / core.name}.v")
