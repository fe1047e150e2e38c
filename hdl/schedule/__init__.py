"""Which multiplier computes which product in which clock.

For a pipeline, `lowering.py` turns the graph and the law into operations of one adder, multiplexer
or multiplier each. `timetable.py` gives each a clock by modulo scheduling, with the delays in
`devices.py`, and `staging.py` searches for the fewest multipliers that meet the clock.
`adder_graphs.py` plans the adders that a signal's constants share, and `pipelines.py` prices a
fixed filter with multipliers and without.

A core of several spans is a relay, which `relay_search.py` plans. `source_plan.py` plans the glides
and the tracker of a word that moves. For the machine, these files follow one another:

- `formulas.py`, `law_formulas.py`: The graph and the law become sums of products of whole numbers.
- `machine_sizes.py`: It lists the widths of multiplier to try, and the registers that each needs
  for the clock.
- `placement.py`: Each number gets its place in a word. The accumulator can only drop a digit, so
  every other shift is multiplied into a coefficient, exponents included. That spares a barrel
  shifter, which would take about 200 LUTs.
- `statements.py`: Each sum becomes steps that multiply a limb by a limb.
- `frames.py`, `microcode.py`: Each step gets a row in the frame, by modulo scheduling, and the law
  gets its slices.
- `allocation.py`, `assembler.py`, `instructions.py`: Each limb gets a slot in RAM, and the program
  is packed into a ROM.

A limb is a piece of an operand that fits the multiplier, and a tile is the product of two limbs. A
frame is one pass through the machine's program, which takes in one sample.

May import: model.*, quant.*.
"""
