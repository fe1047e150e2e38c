"""What an Amaranth component elaborates to, as one flat module that either language can print.

Only its module `internals` reads what is private in Amaranth.

May import: hdl.names, hdl.rtl.blocks, hdl.rtl.ports, quant.design.
"""
