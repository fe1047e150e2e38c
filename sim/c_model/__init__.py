"""The integer model as C99, and a SystemVerilog package that calls it.

May import: model.*, quant.*, hdl.emit.
"""
