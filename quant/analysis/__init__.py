"""What is true of a quantised filter: norms, bounds, proofs, and the certificate.

The proof for any retuning has these parts:

1. The sections. iirforge finds one ellipsoid that the state cannot leave at any word. Its shape
  comes from a Lyapunov equation, and is then checked and scaled at every word. The input has one
  such ellipsoid, and each group of rounding errors another.
2. A band's lattice is a rotation, so it keeps the state's energy whatever its angle does. A 2 by 2
  inequality, checked over the whole range of angles, shows that the energy also falls. The error of
  the lattice's integer table is bounded in every segment, and is part of that check.
3. A multiband lattice is several rotations, and leaks a few parts in 10^9 a sample. That drains it
  at any word at all. The mask is checked with the most that the leak can do to it.
4. A bank also gets ellipsoids for each section alone, checked at every word of every prototype. One
  section's bound is then the next one's input.
5. A controller needs none, since no tuned gain is inside a loop.
6. A faster form has an ellipsoid for each section, which holds the state in every phase of its
  loop. Each section's bound is the next one's input, so the bounds multiply. That costs up to 7
  bits in an order-6 elliptic filter.

A fixed filter in a chosen structure is bounded by l1 norms. The middle of each rounding's range
meets only the gain at DC, and the l1 norm multiplies the rest.

A `settled` core is bounded by the l1 norms of its impulse responses at each word; a band, whose
words are too many, by an ellipsoid for each run of them.

May import: model.*, quant.fixed.
"""
