// The filter at one word. Its sections are polynomials in p = (1 - d) / (1 + d), where d is the
// allpass that stands for their delay. That carries the frequency omega to their own angle theta.
// A complex filter is `twoSided`: its polynomials are complex, or it is shifted to its `centre`.
// A real band between mixers is `mirrored`: it is shifted to its centre, and to minus that too.
// A whole chain is its last stage, with the filters of the others `before` it.

const times = ([a, b], [c, d]) => [a * c - b * d, a * d + b * c];
const over = (u, [c, d]) => times(u, [c, -d]).map((v) => v / (c * c + d * d));
const minus = ([a, b], [c, d]) => [a - c, b - d];
const plus = ([a, b], [c, d]) => [a + c, b + d];
const fromP = (p) => (p ? over([1 + p[0], p[1]], [1 - p[0], -p[1]]) : [-1, 0]);
const wrapped = (angle) => angle - 2 * Math.PI * Math.round(angle / (2 * Math.PI) * (1 - 1e-15));
const spaced = (low, high, count) =>
  Array.from({ length: count + 1 }, (_, i) => low + ((high - low) * i) / count);

// The allpass's phase lag, without its sign. It rises steadily with omega.
function lag(filter, omega) {
  return filter.lattice.reduceRight(
    (phase, k) => omega + phase - 2 * Math.atan2(k * Math.sin(phase), 1 + k * Math.cos(phase)),
    omega,
  );
}

// The sections' p. It is j tan(theta / 2), but for a lattice that leaks.
function variable(filter, frequency) {
  const omega = frequency - filter.centre;
  const delay = [filter.leak * Math.cos(omega), -filter.leak * Math.sin(omega)];
  const d = filter.lattice
    .reduceRight((b, k) => times(delay, over(plus([k, 0], b), [1 + k * b[0], k * b[1]])), delay)
    .map((v) => v * filter.sign);
  return over(minus([1, 0], d), [1 + d[0] || 1e-18, d[1]]);
}

// Every omega at which the sections see the angle theta, or its negative.
function images(filter, theta) {
  if (filter.twoSided) return [-theta, theta].map((away) => wrapped(filter.centre + away));
  if (filter.mirrored) return [-theta, theta].map((away) => Math.min(Math.max(filter.centre + away, 1e-9), Math.PI));
  const angle = filter.sign > 0 ? theta : Math.PI - theta;
  return Array.from({ length: filter.lattice.length + 1 }, (_, i) => {
    const wanted = 2 * Math.PI * Math.ceil(i / 2) + (i % 2 ? -angle : angle);
    let low = 0, high = Math.PI;
    for (let step = 0; step < 48; step++) {
      const middle = (low + high) / 2;
      if (lag(filter, middle) < wanted) low = middle;
      else high = middle;
    }
    return low;
  });
}

function response(filter, omega, branches = filter.branches) {
  if (filter.mirrored) {
    const image = { ...filter, mirrored: false, centre: -filter.centre };
    return plus(response({ ...filter, mirrored: false }, omega, branches), response(image, omega, branches));
  }
  const p = variable(filter, omega);
  const at = (terms) => terms.reduceRight((sum, c) => plus(times(sum, p), c.length ? c : [c, 0]), [0, 0]);
  const through = (branch) => branch.reduce((h, [num, den]) => times(h, over(at(num), at(den))), [filter.level, 0]);
  return filter.before.reduce((h, other) => times(h, response(other, omega)), branches.map(through).reduce(plus));
}

const decibels = (size) => 20 * Math.log10(Math.max(size, 1e-20));
const levelDb = (...where) => decibels(Math.hypot(...response(...where)));

// Frequencies that follow the poles and zeros, so that no ripple falls between two of them.
// They lie `steps` from each root, in units of its distance from the circle.
function features(filter, steps = [1, 4, 16]) {
  const angles = [];
  for (const z of [...filter.poles, ...filter.zeros].map(fromP)) {
    if (!(z[1] >= 0 || filter.twoSided)) continue;
    const angle = Math.abs(Math.atan2(z[1], z[0])), width = Math.abs(1 - Math.hypot(...z));
    angles.push(angle, ...steps.flatMap((away) => [angle - away * width, angle + away * width]));
  }
  const knots = angles.filter((a) => a > 0 && a < Math.PI).sort((a, b) => a - b);
  const fine = knots.slice(1).flatMap((knot, i) => spaced(knots[i], knot, 8).slice(1));
  return [...knots.slice(0, 1), ...fine].flatMap((theta) => images(filter, theta));
}

// A band filter with plain delays has its mask behind the allpass of its design, which is its `fold`.
const masked = (filter) => ({ ...filter, ...filter.fold });

// The stretches of omega that the mask sees below the angle theta, or above it.
function stretches(own, theta, lower) {
  const filter = masked(own);
  if (filter.twoSided) {
    const [from, to] = images(filter, lower ? theta : -theta);
    return from < to ? [[from, to]] : [[-Math.PI, to], [from, Math.PI]];
  }
  const ends = [0, ...images(filter, theta), Math.PI];
  const first = (filter.sign > 0 && !filter.mirrored) === lower ? 0 : 1;
  return ends.slice(1).map((end, i) => [ends[i], end]).filter((_, i) => i % 2 === first);
}

// The roots in z into which the allpass turns the sections' root p.
function mapped(filter, p) {
  const q = fromP(p);
  if (!q.every(Number.isFinite)) return [];
  const den = filter.lattice.reduceRight(
    (d, k) => [...d, 0].map((c, i) => c + k * (d[d.length - i] ?? 0)),
    [1],
  );
  const terms = [...den, 0].map((c, i) =>
    minus([c, 0], q.map((v) => v * filter.sign * (den[den.length - i] ?? 0))));
  // Durand-Kerner iteration: the polynomial is monic, and of low degree.
  const roots = den.map((_, i) => 0.4 + (2 * Math.PI * i) / den.length)
    .map((angle) => [0.9 * Math.cos(angle), 0.9 * Math.sin(angle)]);
  for (let round = 0, moved = 1; round < 300 && moved > 1e-14; round++) {
    moved = 0;
    roots.forEach((z, i) => {
      const value = terms.reduce((sum, c) => times(sum, z).map((v, part) => v + c[part]), [0, 0]);
      const rest = roots.reduce((all, r, j) => (j === i ? all : times(all, minus(z, r))), [1, 0]);
      const step = over(value, rest);
      if (!step.every(Number.isFinite)) return;
      roots[i] = minus(z, step);
      moved = Math.max(moved, Math.hypot(...step));
    });
  }
  const turn = [Math.cos(filter.centre), Math.sin(filter.centre)];
  const turned = roots.map((z) => times(z, turn).map((v) => v * filter.leak));
  return filter.mirrored ? turned.flatMap(([re, im]) => [[re, im], [re, -im]]) : turned;
}
