"""The signal-flow graph in which every structure is written, and tools for those that read it.

A graph may have several inputs and outputs, its lanes. So a complex filter is a real graph of two,
and a crossover one with two outputs. No interpreter knows what a lane means: only `Parts` does, at
the ports and in `Model.run`. A real filter for I/Q samples is quantised once and then doubled.

May import: no other sub-package.
"""
