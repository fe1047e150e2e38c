// The sections at any codes, for a core whose settings act together in too many ways to list.
// `law` is the core's own integer law and its sections' graphs, as data.

// Every coefficient, as quant/fixed/arithmetic.py's Law.values has it.
function coefficients(law, codes) {
  const known = Object.fromEntries(Object.entries(codes).map(([name, code]) => [name, BigInt(code)]));
  for (const node of law.nodes) {
    if (node.parts) {
      const product = ([weight, ...names]) => names.reduce((all, name) => all * known[name], BigInt(weight));
      known[node.name] = node.parts.map(product).reduce((a, b) => a + b, BigInt(node.offset)) >> BigInt(node.drop);
      continue;
    }
    const code = node.field ? known[node.field] : 0n, bits = BigInt(node.segment_bits);
    const entry = (table) => BigInt(table[code >> bits] ?? 0), offset = BigInt.asUintN(node.segment_bits, code);
    const slope = [node.cubes, node.curves, node.slopes].reduce((sum, table) => entry(table) + ((sum * offset) >> bits), 0n);
    const shift = BigInt(node.slope_shift);
    known[node.name] = entry(node.bases) + ((slope * offset + ((1n << shift) >> 1n)) >> shift);
  }
  const shift = (scale) => (scale ? scale.shifts[scale.thresholds.filter((t) => t <= known[scale.field]).length] : 0);
  const value = (node) => Number(known[node.name]) * 2 ** -(node.frac_bits + shift(node.scale));
  return Object.fromEntries(law.nodes.filter((node) => !node.parts).map((node) => [node.name, value(node)]));
}

// A section of one or two states, as its numerator and denominator in powers of p.
function polynomials(graph, values) {
  const rows = { x: [0, 0, 1] };
  graph.delays.forEach(([name], i) => (rows[name] = [1 - i, i, 0]));
  for (const [name, terms] of graph.sums)
    rows[name] = [0, 1, 2].map((i) => terms.reduce(
      (sum, [source, weight, coefficient]) => sum + weight * (values[coefficient] ?? 1) * rows[source][i], 0));
  // Each state's change in one sample. Working in z - 1 = 2 p / (1 - p), nothing cancels near z = 1.
  const [[e00, e01, b0], [e10, e11, b1] = []] = graph.delays.map(
    ([name, source]) => rows[source].map((v, i) => v - rows[name][i]));
  const [c0, c1, d] = rows.y, order = graph.delays.length;
  const [den, rest, basis] = [
    [[-e00, 1], [c0 * b0, 0], [[1, -1, 0], [0, 2, 0]]],
    [
      [e00 * e11 - e01 * e10, -(e00 + e11), 1],
      [c0 * (e01 * b1 - e11 * b0) + c1 * (e10 * b0 - e00 * b1), c0 * b0 + c1 * b1, 0],
      [[1, -2, 1], [0, 2, -2], [0, 0, 4]],
    ],
  ][order - 1];
  return [den.map((c, i) => d * c + rest[i]), den].map((terms) =>
    [0, 1, 2].slice(0, order + 1).map((power) => terms.reduce((sum, c, i) => sum + c * basis[i][power], 0)));
}

// The roots of a polynomial of up to the second order. null is one at infinity.
function rootsOf(terms) {
  const [c0, c1, c2] = terms;
  if (terms.length < 2 || !terms.some(Boolean)) return [];
  if (!terms.at(-1)) return [...rootsOf(terms.slice(0, -1)), null];
  if (terms.length === 2) return [[-c0 / c1, 0]];
  const spread = c1 * c1 - 4 * c0 * c2, size = Math.sqrt(Math.abs(spread));
  if (spread <= 0) return [size, -size].map((part) => [-c1 / (2 * c2), part / (2 * c2)]);
  const far = -(c1 + (c1 < 0 ? -size : size)) / 2;
  return [[far / c2, 0], [c0 / far, 0]];
}

function sectionsAt(law, codes) {
  const values = coefficients(law, codes), [factor, gain] = law.gain;
  const sections = law.sections.map((graph) => polynomials(graph, values));
  const [zeros, poles] = [0, 1].map((side) => sections.flatMap((section) => rootsOf(section[side])));
  const taps = law.taps.length ? law.taps.map((graph) => [polynomials(graph, values)]) : undefined;
  return { branches: [[...sections, [[factor * (values[gain] ?? 1)], [1]]]], poles, zeros, taps };
}
