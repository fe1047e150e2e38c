"""Synthesis, and place and route, to measure a core.

May import: model.*, hdl.emit.
"""
