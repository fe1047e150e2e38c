"""One file a structure, each adding its nodes to a graph; and networks made of them.

These are the reasons for the structures of a tuned filter:

- A rotation by three shears for a centre that moves: It keeps the state's energy as it moves, and
  is allpass whatever its coefficients. The one-multiplier lattice is cheaper, but can be pumped, so
  it serves fixed centres only.
- Two mixers around a real filter, for a one-sided or a heterodyne band: No loop holds the centre,
  so the filter has the faster forms, and its mask depends on one field. `flow/band_forms.py` builds
  a one-sided band both ways, so the schedule can change its arithmetic, but never its words.
- The same three shears, on I and Q, for a one-sided band where they are smaller: Four products
  would leave no image, but their error is in the poles' radius, where a narrow band is most
  sensitive. The proof is then that of the real sections, with complex signals.
- A leak in a multiband lattice: Some words would otherwise trap energy where no section damps it.
- Highpass from inverted stages, not from negated delays: The states stay small at a low cutoff, and
  words ascend with frequency.
- A band's tuned 1/Q weighs its input: At the output, a jump of Q would let out the energy that a
  sharp band stores: up to the ratio of the two Qs.

May import: model.sfg, model.transfer.
"""
