"""Makes a circuit independent of what it holds at power-up, for a device that loads nothing."""

from dataclasses import replace

from iirforge.hdl.circuit.expressions import Const, whole
from iirforge.hdl.circuit.module import Assign, Circuit, conditional


def from_reset(circuit: Circuit) -> Circuit:
    """Change `circuit` so that reset sets every register, and every table is a function.

    A RAM and the registers of its read ports stay unknown until they are written, as those of a
    memory compiler do. So no RAM may have contents, and no row may count before it is written.
    """
    for section in circuit.sections:
        for register in section.registers:
            register.resets = True
    for memory in circuit.memories:
        if memory.writable:
            if any(memory.rows):
                raise NotImplementedError(f"the RAM {memory.name} has contents at power-up")
            continue
        memory.function, memory.attributes = True, {"rom_style": "logic"}
        zeros = [Assign(whole(output), Const(0, output.bits)) for output in memory.outputs]
        memory.statements += conditional([(circuit.reset, zeros)])
    return replace(circuit, preloaded=False)
