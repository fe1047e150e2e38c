"""A form rewrites a filter to have more delays in its loops, or to take several samples a step.

A form is a new graph, written from a section's state-space matrices. So it serves any section, real
or complex, whose loop depends on one setting, and the model and the schedules need no case for it.
A notch's delayed loop and a controller's look-ahead are written by hand, to keep a zero and a
clamp.

May import: model.sfg, model.transfer, model.structures, model.tuning, model.methods.
"""
