"""Synthesis, and place and route, to measure a core.

May import: model.*, quant.chips, hdl.emit.
"""
