// The whole core in Hz, through any mixers and changes of rate; and its delay and its step.
// A tone keeps its frequency across a change of rate, since the lower rate only sees it folded. So
// the response is the product of the stages', each at the tone's frequency after the mixers before it.

const TURN = 2 * Math.PI, NEAREST_STRAYS = 8, MOST_BANDS = 128;
const isFilter = (stage) => !stage.mixer && !stage.change;
const scaled = ([a, b], k) => [a * k, b * k];
const size = (h) => Math.hypot(...h);
const ascending = (values) => [...new Set(values)].sort((a, b) => a - b);
const ratesOf = (stage) => [stage.rate, stage.change?.rate ?? stage.rate];

// A delay of `seconds` under a tone that grows by `growth` nepers a second.
function delayed(hz, growth, seconds) {
  const turns = hz * seconds, rest = turns - Math.round(turns);
  // A CIC filter's integrators and combs are evaluated just beside 0 Hz, where they cancel.
  const angle = TURN * (Math.abs(rest) > 1e-15 * Math.abs(turns) ? rest : 1e-18 * data.rate * seconds);
  return scaled([Math.cos(angle), -Math.sin(angle)], Math.exp(-growth * seconds));
}

// The response of a change of rate, as quant/linear_form.py finds it. Within a run of sums, a value
// is a row: its known part, and then a weight for each sum that is fed back. This is where the
// page spends its time, so the rows lie in two flat arrays, of real and of imaginary parts.
function changeAt(change, hz, growth = 0) {
  const { runs, lead, lags } = change, delays = lags.map((seconds) => (seconds ? delayed(hz, growth, seconds) : [1, 0]));
  const width = (change.width ??= 1 + Math.max(...runs.map((run) => run.fedBack.length)));
  const room = () => new Float64Array(width * (1 + runs.reduce((count, run) => count + run.sums.length, 0)));
  const re = (change.re ??= room()).fill(0), im = (change.im ??= room()).fill(0);
  const add = (to, from, a, b) => {
    re[to] += a * re[from] - b * im[from];
    im[to] += a * im[from] + b * re[from];
  };
  re[0] = 1;
  let row = 0;
  for (const { sums, fedBack } of runs) {
    const first = row + width;
    for (const sources of sums) {
      row += width;
      for (const { source, weights, places } of sources) {
        let a = 0, b = 0;
        for (let i = 0; i < weights.length; i++) {
          a += weights[i] * delays[places[i]][0];
          b += weights[i] * delays[places[i]][1];
        }
        const unknown = 1 + fedBack.indexOf(source), columns = source * width < first ? 1 : 1 + fedBack.length;
        if (unknown) add(row + unknown, 0, a, b);
        else for (let i = 0; i < columns; i++) add(row + i, source * width + i, a, b);
      }
    }
    if (!fedBack.length) continue;
    const values = solved(fedBack.map((source, i) =>
      [0, ...fedBack].map((_, j) => [re[source * width + j] - (j === i + 1), im[source * width + j]])));
    for (let at = first; at <= row; at += width) values.forEach((value, i) => add(at, at + i + 1, value[0], value[1]));
    fedBack.forEach((source, i) => ([re[source * width], im[source * width]] = values[i]));
  }
  return times([re[row], im[row]], lead ? delayed(hz, growth, lead) : [1, 0]);
}

// Gauss-Jordan elimination. Each row has a constant, and then the unknowns' weights; it sums to 0.
function solved(rows) {
  if (rows.length === 1) return [scaled(over(rows[0][0], rows[0][1]), -1)];
  for (let i = 0; i < rows.length; i++) {
    const best = rows.reduce((b, row, j) => (j > i && size(row[i + 1]) > size(rows[b][i + 1]) ? j : b), i);
    const pivot = rows[best].map((v) => over(v, rows[best][i + 1]));
    rows[best] = rows[i];
    rows = rows.map((row, j) => (j === i ? pivot : row.map((v, k) => minus(v, times(row[i + 1], pivot[k])))));
  }
  return rows.map((row) => scaled(row[0], -1));
}

// Most frequencies come again whenever a slider moves.
function remembered(change, hz) {
  if (!change.memory || change.memory.size > 2e5) change.memory = new Map();
  return change.memory.get(hz) ?? change.memory.set(hz, changeAt(change, hz)).get(hz);
}

// A stage's outputs as lists of branches. The one whose delay is shown comes first.
function outputsOf(filter) {
  if (filter.taps) return filter.taps.map((branch) => [branch]).reverse();
  if (!filter.stage.bands.length) return [filter.branches];
  return [[[...filter.branches[1], [[-1], [1]]]], filter.branches];
}

// The core with the sliders at `all`. Its frequencies count from `middle`, which is that of the
// input that is at 0 Hz in the last of the slowest filters. The mixers take `shift` off in all.
function coreAt(all) {
  let shift = 0, gain = data.gain;
  const parts = [];
  for (const stage of data.stages) {
    if (stage.mixer) {
      const hz = stage.mixer.hertz[stage.mixer.hertz.length > 1 ? all[stage.first] : 0];
      byId(`${stage.id}frequency`).textContent = `${+hz.toPrecision(12)} Hz`;
      [shift, gain] = [shift + hz, gain * stage.mixer.gain];
    } else parts.push({ stage, shift, filter: isFilter(stage) ? filterAt(all, stage) : null });
  }
  const rates = data.stages.flatMap(ratesOf), slowest = Math.min(...rates), fastest = Math.max(...rates);
  const middle = parts.findLast((part) => ratesOf(part.stage).includes(slowest))?.shift ?? parts.at(-1)?.shift ?? shift;
  for (const part of parts) Object.assign(part, { offset: middle - part.shift, outputs: part.filter && outputsOf(part.filter) });
  const filters = parts.filter((part) => part.filter);
  const twoSided = data.stages.some((stage) => stage.mixer || stage.twoSided);
  const own = ({ stage, filter, offset, outputs }, hz, band, growth) => {
    if (!filter) return growth ? changeAt(stage.change, hz + offset, growth) : remembered(stage.change, hz + offset);
    const damped = growth ? { ...filter, leak: filter.leak * Math.exp(-growth / stage.rate) } : filter;
    return response(damped, (TURN * (hz + offset)) / stage.rate, outputs[band] ?? outputs[0]);
  };
  const inHertz = (find) => filters.flatMap(({ stage, filter, offset }) => find(filter)
    .flatMap((omega) => (filter.twoSided ? [omega] : [-omega, omega])).map((omega) => (omega * stage.rate) / TURN - offset));
  const edges = parts.flatMap(({ stage, offset }) => (stage.change ? [-1, 1].map((side) => side * stage.change.edge - offset) : []));
  const corners = inHertz(landmarks);
  return {
    parts, filters, slowest, fastest, middle, shift, twoSided, corners,
    bands: Math.max(1, ...filters.map((part) => part.outputs.length)),
    points: inHertz((filter) => features(filter, [1 / 16, 1, 4, 16])), marks: [...corners, ...edges],
    at: (hz, band = 0, growth = 0) => parts.reduce((h, part) => times(h, own(part, hz, band, growth)), [gain, 0]),
  };
}

// The span of the close views: all of the lowest rate's band, or less of it for a narrow signal.
function closeSpan(core) {
  const half = core.slowest / 2, marks = core.marks.filter((hz) => Math.abs(hz) < half && hz);
  const least = Math.min(half, ...marks.map(Math.abs));
  if (!core.twoSided) return least < half / 16 ? { span: [least / 8, half], logX: true } : { span: [0, half], logX: false };
  const own = data.shifts ? core.corners : [];
  const reach = own.length ? Math.min(half, 4 * Math.max(...own.map(Math.abs))) : half;
  return { span: [-reach, reach], logX: false };
}

const fromMiddle = (core) => (core.middle ? `frequency from ${+core.middle.toPrecision(10)} Hz at the input (Hz)` : "frequency (Hz)");
const depthOf = (stages) => 40 + Math.max(60, ...stages.map((stage) => stage.change?.attenuation ?? stage.shape?.attenuation_db ?? 0));

// The multiples of the lowest rate within `span`: the nearest to 0 Hz, and a sample of any others.
function multiples(slowest, [low, high]) {
  const [first, last] = [Math.floor(low / slowest), Math.ceil(high / slowest)];
  const near = spaced(-MOST_BANDS, MOST_BANDS, 2 * MOST_BANDS).filter((k) => k >= first && k <= last);
  return ascending([...near, ...spaced(first, last, MOST_BANDS).map(Math.round)]).map((k) => k * slowest);
}

function drawShifted(core) {
  const { slowest, fastest, middle, shift } = core, bands = [...Array(core.bands).keys()];
  const level = (hz, band) => decibels(size(core.at(hz, band)));
  byId("shift").textContent = shift ? `The mixers move every tone ${shift > 0 ? "down" : "up"} by ${+Math.abs(shift).toPrecision(12)} Hz.` : "";
  // The wide plot is at whichever end has the higher rate.
  const rises = ratesOf(data.stages.at(-1))[1] > data.rate, origin = rises ? middle - shift : middle;
  const x = [core.twoSided ? -fastest / 2 : 0, fastest / 2], span = x.map((hz) => hz - origin);
  const along = closeSpan(core), close = grid(core.points, along.span, along.logX);
  const centres = multiples(slowest, span), count = Math.max(8, 2 * Math.round(600 / centres.length));
  const marks = core.marks.filter((hz) => Math.abs(hz) < slowest / 2).slice(0, 16);
  const within = [...spaced(-slowest / 2, slowest / 2, count), ...marks.flatMap((hz) => [0.6 * hz, 0.95 * hz])];
  const wide = ascending([...close, ...span, ...centres.flatMap((centre) => within.map((hz) => centre + hz))])
    .filter((hz) => hz >= span[0] && hz <= span[1]);
  const curves = bands.map((band) => close.map((hz) => level(hz, band)));
  const top = Math.max(...curves.flat()), y = [top - depthOf(data.stages), top + 8];
  const whole = chart(emptied("magnitude"), {
    width: 1030, height: 300, title: "magnitude, dB", label: `frequency at the ${rises ? "output" : "input"} (Hz)`, x, y,
  });
  for (const band of bands) whole.line(wide.map((hz) => hz + origin), wide.map((hz) => level(hz, band)));
  const plot = chart(emptied("detail"), {
    width: 1030, height: 300, title: "magnitude near the signal, dB", label: fromMiddle(core), x: along.span, logX: along.logX, y,
  });
  const others = Math.round(fastest / slowest) - 1, sides = Math.min(NEAREST_STRAYS, Math.ceil(others / 2));
  if (others) {
    const away = spaced(-sides, sides, 2 * sides).filter(Boolean).map((k) => k * slowest), fewer = close.filter((_, i) => i % 2);
    byId("strays").textContent = `its ${others > 2 * sides ? `${2 * sides} nearest ` : ""}aliases or images`;
    plot.line(fewer, fewer.map((hz) => Math.max(...bands.flatMap((band) => away.map((far) => level(hz + far, band))))), "stray");
  }
  for (const curve of curves) plot.line(close, curve);
}

function drawChange({ id, rate, change }) {
  const slower = Math.min(rate, change.rate), half = Math.max(rate, change.rate) / 2, { edge, ripple } = change;
  const level = (hz) => decibels(size(remembered(change, hz))), centres = multiples(slower, [0, half]);
  const within = [...spaced(-slower / 2, slower / 2, Math.max(8, Math.round(2400 / centres.length))), -edge, edge];
  const logX = half > 8 * slower, x = [logX ? edge / 4 : 0, half], y = [-30 - change.attenuation, 8];
  const near = spaced(0, 4 * slower, 1200);
  const hertz = ascending([...x, ...near, ...centres.flatMap((c) => within.map((hz) => c + hz))]).filter((hz) => hz >= x[0] && hz <= half);
  const whole = chart(emptied(`${id}magnitude`), { width: 1030, height: 300, title: "magnitude, dB", label: "frequency (Hz)", x, y, logX });
  for (const centre of centres.slice(1, 33)) whole.forbid(centre - edge, centre + edge, -change.attenuation, y[1] + 9);
  // Farther bands are too close together to draw apart.
  if (centres.length > 33) whole.line([centres[33] - edge, half], [-change.attenuation, -change.attenuation], "forbidden");
  whole.line(hertz, hertz.map(level));
  const passing = spaced(0, Math.min(1.1 * edge, slower / 2), 400), levels = passing.map(level);
  const peak = Math.max(level(edge), ...levels.filter((_, i) => passing[i] <= edge));
  const plot = chart(emptied(`${id}detail`), {
    width: 1030, height: 220, title: "passband, dB", label: "frequency (Hz)", x: [0, passing.at(-1)], y: [peak - 1.4 * ripple, peak + 0.4 * ripple],
  });
  plot.forbid(0, edge, peak - 9, peak - ripple);
  plot.forbid(0, edge, peak, peak + 9);
  plot.line(passing, levels);
}

// The group delay in seconds, without the latency, over a stretch of `width` about `hz`.
function groupDelay(core, hz, width) {
  const [re, im] = over(core.at(hz - width / 2), core.at(hz + width / 2));
  return Math.atan2(im, re) / (TURN * width);
}

// The discrete Fourier transform with a plus sign, of a power of two of values.
function inverseTransform(values) {
  if (values.length === 1) return values;
  const [even, odd] = [0, 1].map((side) => inverseTransform(values.filter((_, i) => i % 2 === side)));
  const turned = odd.map((v, i) => times(v, [Math.cos((TURN * i) / values.length), Math.sin((TURN * i) / values.length)]));
  return [...even.map((v, i) => plus(v, turned[i])), ...even.map((v, i) => minus(v, turned[i]))];
}

// The seconds that the slowest pole takes to settle. An integrator never does, so its zeros stand in.
function settling(core) {
  const slowest = core.filters.map(({ stage, filter }) => {
    const decays = (roots) => roots.flatMap((p) => mapped(filter, p)).map((z) => Math.abs(Math.log(size(z))));
    const own = decays(filter.poles), all = own.every((d) => d > 1e-14) ? own : [...own, ...decays(filter.zeros)];
    return 7 / (stage.rate * Math.min(1, ...all.filter((d) => d > 1e-14)));
  });
  const changes = core.parts.map(({ stage }) => (stage.change ? 3 * stage.change.delay : 0));
  return Math.max(24 / core.slowest, ...slowest) + changes.reduce((a, b) => a + b, 0);
}

// The step response without the latency, as times and values. It is the inverse transform of the
// response to growing tones, so that what wraps round has died away. A slow core is sampled only as
// often as its response calls for; beyond that band, the response counts as the constant `direct`.
function stepResponse(core) {
  const half = core.slowest / 2, least = Math.min(half / 16, ...core.marks.filter(Boolean).map(Math.abs));
  const above = grid(core.points.map(Math.abs), [least / 8, half], true), hertz = ascending([...above, ...above.map((hz) => -hz)]);
  const seconds = settling(core), sizes = hertz.map((hz) => size(core.at(hz)));
  const direct = [core.at(core.slowest / 2)[0], 0], rests = hertz.map((hz) => size(minus(core.at(hz), direct)));
  const allowed = 0.003 * Math.min(10, Math.max(...sizes.filter(Number.isFinite)));
  const missed = (band) => hertz.reduce((sum, hz, i) => (i && Math.abs(hz) > band / 2
    ? sum + (rests[i] * (hz - hertz[i - 1])) / Math.abs(Math.PI * hz) : sum), 0);
  let band = Math.min(core.fastest, 512 / seconds);
  while (band < core.slowest && missed(band) > allowed) band *= 2;
  if (band > core.fastest / 2) band = core.fastest;
  const shown = Math.min(2048, Math.ceil(seconds * band)), count = 4 * 2 ** Math.ceil(Math.log2(shown));
  const growth = (10 * band) / count, constant = band < core.slowest ? direct : [0, 0];
  const spectrum = Array.from({ length: count }, (_, k) => {
    const hz = ((k < count / 2 ? k : k - count) * band) / count;
    return over(minus(core.at(hz, 0, growth), constant), minus([1, 0], delayed(hz, growth, 1 / data.rate)));
  });
  const values = inverseTransform(spectrum).slice(0, shown)
    .map((v, n) => plus(constant, scaled(v, (Math.exp((growth * n) / band) * band) / (count * data.rate))));
  return [values.map((_, n) => n / band), values];
}

function padded(values) {
  const low = Math.min(...values), high = Math.max(...values), room = 0.08 * (high - low) || 0.1 * Math.abs(high) || 1;
  return [low - room, high + room];
}

function drawDelays(core) {
  const { span, logX } = closeSpan(core), all = ascending(grid(core.points, span, logX)).filter(Boolean);
  const levels = all.map((hz) => decibels(size(core.at(hz))));
  // An integrator's gain has no top, so no level counts as more than 0 dB here.
  const floor = Math.max(-300, Math.min(0, Math.max(...levels)) - 40), pieces = [[]];
  all.forEach((hz, i) => (levels[i] > floor ? pieces.at(-1).push(i) : pieces.at(-1).length && pieces.push([])));
  const width = (i) => 1e-3 * ((all[i + 2] ?? all.at(-1)) - (all[i - 2] ?? all[0]));
  const delays = all.map((hz, i) => (levels[i] > floor ? groupDelay(core, hz, width(i)) + data.latency : 0));
  let turned = 0;
  const angles = all.map((hz) => ((h) => (turned += wrapped(Math.atan2(h[1], h[0]) - turned)))(core.at(hz)));
  const shown = pieces.flat(), nearest = shown.reduce((best, i) => (Math.abs(all[i]) < Math.abs(all[best]) ? i : best), shown[0]);
  const degrees = all.map((hz, i) => 360 * (angles[i] / TURN - Math.round(angles[nearest] / TURN) - hz * data.latency));
  for (const [id, title, values] of [["phase", "phase, degrees", degrees], ["group-delay", "group delay, seconds", delays]]) {
    const plot = chart(emptied(id), {
      width: 1030, height: 220, title: `${title}, down to −40 dB`, label: fromMiddle(core),
      x: shown.length > 1 ? [all[shown[0]], all[shown.at(-1)]] : span, logX, y: padded([0, ...shown.map((i) => values[i])]),
    });
    for (const piece of pieces.filter((each) => each.length)) plot.line(piece.map((i) => all[i]), piece.map((i) => values[i]));
  }
  const [seconds, values] = stepResponse(core);
  const lanes = core.twoSided && values.some((v) => Math.abs(v[1]) > 0.01) ? [1, 0] : [0];
  const plot = chart(emptied("step"), {
    width: 1030, height: 260, title: `step response${lanes.length > 1 ? ": I in blue, and Q in orange" : ""}`, label: "time (s)",
    x: [0, seconds.at(-1) + data.latency], y: padded([0, ...values.flatMap((v) => lanes.map((lane) => v[lane]))]),
  });
  for (const lane of lanes)
    plot.line([0, data.latency, ...seconds.map((t) => t + data.latency)], [0, 0, ...values.map((v) => v[lane])], lane ? "stray" : "curve");
}
