"""Changes of the sample rate: the pieces that they are made of, and the plan that picks among them.

May import: model.sfg, model.transfer, model.tuning, model.methods.
"""
