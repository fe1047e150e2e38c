"""Changes of the sample rate: the pieces that they are made of, and the plan that picks among them.

Each piece has its place:

- a CIC filter: It serves at the highest rates, since it has only adders. Three taps at a lower rate
  take out its droop if they must.
- a half-band filter of two allpass branches: It serves for each factor of two, and runs at the
  lower rate with one product for each coefficient.
- an elliptic lowpass: It serves for any factor that is left. It has the faster forms of any filter.

May import: model.sfg, model.transfer, model.tuning, model.methods.
"""
