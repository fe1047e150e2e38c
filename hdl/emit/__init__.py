"""The texts that go into a user's project: the Verilog, the VHDL and the C header.

The generated files use these names:

- `x_at2`: `x` from stage 2 of the pipeline on. A stage is a clock, counted from the sample's start;
  with several clocks a sample, the register holds for as many stages.
- `s1_b_times_s1_v`: a product. If it is split among multipliers, `_0_17` is the part that starts at
  bit 0 of the coefficient and bit 17 of the node.
- `NAME_products`: the products of `NAME`, as a shared multiplier's accumulator summed them.
- `NAME_sum`, `NAME_part`: a step on the way to `NAME`.
- `NAME_wide`, `NAME_clips`: `NAME` before it saturates, and whether it does.
- `PORT_inner`: in VHDL, the signal that drives an output which is a register or is also read.

The machine has a block for each stage of its one datapath. Its filter is a program in the table
`microcode`, so a comment lists each node's equation and its slots in the RAM `nodes`. Small tables
named `NAME_decoder` expand the instruction's fields, and `factors` has the coefficients and the
law's tables.

May import: model.*, quant.*, hdl.schedule, hdl.rtl, hdl.circuit, hdl.names.
"""
