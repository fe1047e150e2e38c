"""Each kind of stage: how its law is found, and which proof bounds its nodes.

A core is a chain of stages, and most chains have one. An overall gain is a stage after its filter,
or before a controller. A stage after a crossover is quantised once, and doubled for the two bands.
Under `data.max_gain_db`, each band of an equaliser is a stage too. `quant/quantise.py` drives them
all:

1. Each stage fits its integer law, and checks the response that it gives.
2. Each stage offers a prover, which bounds its nodes for any choice of formats. If it has none for
  any retuning, it names the `Obstacle` and falls back on a weaker claim.
3. The provers' gains say how fine each stage's output must be. In turn, `sizing` has
  `format_search` share each stage's rounding budget among its nodes, until the prover agrees. With
  `data.start = "steady"`, `starting` then adds the sums that start each stage.
4. `joining` makes one graph, one register and one certificate of them.

Each kind of stage has its own law and proof:

- For a cascade, `law_search` picks the smallest table and the widths on a few probe words, measures
  every word, and adds the failures to the probes. One ellipsoid bounds all its sections.
- A comb's notches, and a bank with its one long field, are fitted likewise and bounded in turn.
- A faster form is fitted likewise, or within a bound if a lattice is multiplied in. Each of its
  loops has a norm.
- For a chosen structure, `digit_search` moves the constants to few signed digits, and l1 norms
  bound it. They bound a piece of a change of rate too.
- An equaliser carries each table's error to the response, and has ellipsoids for each band.
- A loadable core has the same tables unless it is `raw`, and `flow/loading.py` checks each filter.
- A controller's gains are fields that enter linearly, and its integrator clamps and rounds nothing.
- A mixer has the smallest tables that keep its spurs down, and a gain has a row for each code.
  Their greatest values bound them.

Every proof gives `Bounds`, and `analysis/bounds.py` composes those of sections, bands and stages
alike. The search is greedy. It ends where no single bit can go, which need not be the global
minimum.

May import: model.*, quant.fixed, quant.analysis, quant.search.
"""
