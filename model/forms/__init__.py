"""A form rewrites a filter to have more delays in its loops, or to take several samples a step.

May import: model.sfg, model.transfer, model.structures, model.tuning, model.methods.
"""
