"""A filter rewritten to have more delays in its loops, or to take several samples at a step.

May import: model.sfg, model.transfer, model.structures, model.tuning.
"""
