"""The tuning methods. Each turns a job into variable filters, the cheapest first.

A band or multiband filter is a lowpass or highpass with an allpass lattice in the place of each
delay. So its mask depends on one field alone, and the proof treats the sections and the lattice
apart.

The code uses these terms:

- `log_omega` is ln tan(pi f / fs). Exact tuning is a shift of it.
- A free section is one whose frequency and damping both follow the register.
- `Allpass` is what stands in the place of z^-1: a delay, then any lattice.
- A turn is the rotation of each I/Q state that shifts a filter to its centre.
- The anchor is the field, or the fixed `log_omega`, that sets the sections' edge.
- The guard is how far the rounding of a lattice can move an edge.
- The skew is how far a quantised rotation is from keeping energy exactly.
- The blur is how far off the unit circle a lattice's leak can move z.

May import: model.sfg, model.transfer, model.structures, model.tuning, model.prototypes,
model.equal_sections.
"""
