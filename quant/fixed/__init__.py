"""Fixed-point arithmetic as data: formats, integer tuning laws, and how a sum is added up.

The integer `Law` is a second, feed-forward graph, from the register's fields to the coefficients.
Its nodes are interpolated tables of one code, and derived codes, which are sums of products of
other nodes. Most laws are one table deep. An equaliser's or a loadable core's sections are *free*:
their frequency and damping are sums of logarithmic codes, behind four tables and two products. A
bank's tables take one derived code for the prototype and the cutoff together.

A glide and a tracker are sources of codes ahead of the law, so neither needs a proof of its own.
Each is written once, as a `Recurrence` in whole numbers, which the model compiles and the hardware
spells in logic. The tracker reads the input, and not the notch's output. So no loop passes through
the engine, and the output cannot depend on a schedule's latency.

May import: model.*.
"""
