// Draws the report's plots, and draws them again when a slider moves.
// A single filter is the one stage of `data.stages`. A chain also has a view of the whole.

const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
const inputs = [...document.querySelectorAll(".slider input")];
const HERTZ = data.rate / (2 * Math.PI);
const perRadian = (filter) => HERTZ * (filter.stage.rate / data.rate);
const emptied = (id) => (byId(id).replaceChildren(), byId(id));
const firstOmega = (filter) => (filter.stage.twoSided ? -Math.PI : 0);
const positions = () => inputs.map((input) => +input.value);

// Each stage's own sliders follow those of the stages before it.
data.stages.reduce((count, stage) => (stage.first = count) + stage.sliders.length, 0);
const sliders = data.stages.flatMap((stage) => stage.sliders);

// One stage, with all the page's sliders at `all`. Its `word` is its own part of the whole word.
function filterAt(all, stage = data.stages[0]) {
  const { sign, twoSided, mirrored, leak, fold, sliders } = stage, filter = { sign, twoSided, mirrored, leak, fold, stage, before: [] };
  const indices = all.slice(stage.first);
  for (const table of stage.tables)
    Object.assign(filter, table.parts[table.sliders.reduce((row, i) => row * sliders[i].codes.length + indices[i], 0)]);
  const codes = sliders.map((slider, i) => slider.codes[indices[i]]);
  if (stage.law) {
    const moved = Object.fromEntries(sliders.map((slider, i) => [slider.name, +codes[i]]));
    Object.assign(filter, sectionsAt(stage.law, { ...stage.codes, ...moved }));
  }
  filter.shape = filter.mask && stage.shapes[filter.mask.shape];
  filter.word = codes.reduce((word, code, i) => word + (BigInt(code) << BigInt(sliders[i].shift)), BigInt(stage.rest));
  return filter;
}

// What the plots need of a stage, for a chain as a whole. It has no mask.
const WHOLE = {
  id: "", rate: data.rate, twoSided: data.stages.some((stage) => stage.twoSided), bands: data.stages.flatMap((stage) => stage.bands),
  shapes: [], gains: [0, 0], boosts: data.stages.flatMap((stage) => stage.boosts),
};

function wholeAt(all) {
  const filters = data.stages.map((stage) => filterAt(all, stage));
  // The whole has a crossover's branches, wherever that stands, and every other stage is a factor.
  const main = filters.find((each) => each.stage.bands.length) ?? filters.at(-1);
  return { ...main, before: filters.filter((each) => each !== main), filters, stage: WHOLE, mask: null, shape: null };
}

const members = (filter) => filter.filters ?? [filter];

// The omegas that `find` gives for each member. Beside a complex one, a real one has them twice.
const gathered = (filter, find) => members(filter).flatMap((each) =>
  find(each).flatMap((omega) => (filter.stage.twoSided && !each.twoSided ? [-omega, omega] : [omega])));

// The omegas of the mask's corners; without a mask, those of the poles. An integrator has no corner,
// so the zeros stand in for it.
function landmarks(filter) {
  const corners = (roots) => roots.map((p) => (p ? 2 * Math.atan(Math.hypot(...p)) : Math.PI));
  let angles = filter.mask ? [filter.mask.pass, filter.mask.stop] : corners(filter.poles);
  if (!angles.length || angles.includes(0)) angles = [...angles, ...corners(filter.zeros)].filter(Boolean);
  return (angles.length ? angles : [0.3]).flatMap((theta) => images(filter.mask ? masked(filter) : filter, theta));
}

function widened(filter, values, share) {
  const first = firstOmega(filter);
  const low = Math.min(...values), high = Math.max(...values);
  const extra = share * (high - low || Math.min(low - first, Math.PI - high) || 1);
  return [Math.max(first, low - extra), Math.min(Math.PI, high + extra)];
}

// The lowest landmark at the sliders' ends and starts, so that the axis stays still as they move.
const lowest = (at) => Math.min(0.3, ...[() => 0, (slider) => slider.start, (slider) => slider.codes.length - 1]
  .flatMap((index) => gathered(at(sliders.map(index)), landmarks)));

function grid(points, span, logX) {
  const even = logX ? spaced(...span.map(Math.log), 500).map(Math.exp) : spaced(...span, 500);
  return [...even, ...points.filter((w) => w > span[0] && w < span[1])].sort((a, b) => a - b);
}

// Without a mask: the whole curve, and every boost or cut that a band offers, in steps of 6 dB.
function freeRange(filter, top, bottom) {
  const level = members(filter).reduce((all, each) => all * each.level, 1);
  const offered = filter.stage.boosts.map((boost) => boost + decibels(level));
  const high = Math.max(top, ...offered), low = Math.min(Math.max(bottom, top - 100), ...offered);
  return [6 * Math.floor(low / 6 - 0.1), 6 * Math.ceil(high / 6 + 0.1)];
}

// Those of `wanted` at which there is a phase, and the phase there in degrees, unwrapped.
function phases(filter, wanted) {
  // An integrator has no phase at 0 Hz. In a deep null, it tells only which way a zero was rounded.
  const beside = (omega) => Math.min(levelDb(filter, 0.99 * omega), levelDb(filter, 1.01 * omega));
  const omegas = wanted.filter((omega) => omega && levelDb(filter, omega) > Math.max(-200, beside(omega) - 30));
  let phase = 0;
  const degrees = omegas.map((omega, i) => {
    // The half turn at a null is always taken upwards, as that of a zero just inside the circle is.
    const [re, im] = response(filter, omega), bias = i ? Math.PI / 2 : 0;
    return ((phase += wrapped(Math.atan2(im, re) - phase - bias) + bias) * 180) / Math.PI;
  });
  return [omegas, degrees];
}

function plotPhase(id, filter, points, { span, logX }) {
  const unit = perRadian(filter);
  // Of a crossover, the phase is that of its low band, which is minus its second branch.
  // Of a band with several outputs, it is that of the last.
  const low = filter.taps ? filter : { ...filter, branches: filter.branches.slice(1), level: -filter.level };
  const banded = filter.stage.bands.length;
  const [omegas, degrees] = phases(banded ? low : filter, grid(points, span, logX));
  const y = [Math.min(0, ...degrees) - 1, Math.max(0, ...degrees) + 1];
  const plot = chart(emptied(id), {
    width: 1030, height: 220, label: "frequency (Hz)",
    title: `phase${filter.taps ? " of the last output" : banded ? " of the low band" : ""}, degrees, without the core's latency`,
    x: span.map((w) => w * unit), logX, y: [45 * Math.floor(y[0] / 45), 45 * Math.ceil(y[1] / 45)],
  });
  if (omegas.length) plot.line(omegas.map((omega) => omega * unit), degrees);
}

function plotLevel(id, filter, points, { span, logX, ...options }) {
  const unit = perRadian(filter);
  const integrates = members(filter).some((each) => each.poles.some((p) => p?.every((v) => !v)));
  const omegas = grid(points, span, logX).filter((omega) => omega || !integrates);
  const levels = omegas.map((omega) => levelDb(filter, omega));
  // A crossover's branches are the sum of its bands, and minus the low one.
  const others = (filter.taps?.slice(0, -1) ?? (filter.stage.bands.length ? filter.branches : []))
    .map((branch) => omegas.map((omega) => levelDb(filter, omega, [branch])));
  const y = options.y(Math.max(...levels, ...others.flat()), Math.min(...levels));
  const plot = chart(emptied(id), {
    ...options, y, logX, width: 1030, label: "frequency (Hz)", x: span.map((w) => w * unit),
  });
  if (filter.mask) {
    const { pass, stop } = filter.mask, { shape } = filter, peak = filter.mask.peak + decibels(filter.level);
    for (const [low, high] of stretches(filter, pass, !shape.inverted)) {
      plot.forbid(low * unit, high * unit, y[0] - 9, peak - shape.ripple_db);
      plot.forbid(low * unit, high * unit, peak, y[1] + 9);
    }
    for (const [low, high] of stretches(filter, stop, shape.inverted))
      plot.forbid(low * unit, high * unit, peak - shape.attenuation_db, y[1] + 9);
  }
  const hertz = omegas.map((omega) => omega * unit);
  others.forEach((curve, i) => plot.line(hertz, curve, i || filter.taps ? "curve" : "circle"));
  plot.line(hertz, levels);
}

function drawResponse(filter, lowest) {
  const { shape, stage } = filter, axis = byId(`${stage.id}axis`).value, detail = `${stage.id}detail`;
  // The whole has no close view of a narrow notch, so it needs points near the bottom of each.
  const steps = stage === WHOLE ? [1 / 1024, 1 / 16, 1, 4, 16] : undefined;
  const points = gathered(filter, (each) => features(each, steps)), marks = gathered(filter, landmarks);
  const spans = {
    log: [Math.max(Math.min(lowest, ...marks), 1e-9) / 4, Math.PI],
    linear: [firstOmega(filter), Math.PI],
    near: widened(filter, marks, 1),
  };
  const along = { span: spans[axis], logX: axis === "log" }, [least, most] = stage.gains;
  const depth = Math.max(...stage.shapes.map((each) => each?.attenuation_db ?? 0)) + 30;
  plotLevel(`${stage.id}magnitude`, filter, points, {
    ...along, height: 360, title: "magnitude, dB",
    y: shape ? (top) => [least - depth, Math.max(most + 8, top + 2)] : (...ends) => freeRange(filter, ...ends),
  });
  if (!shape) return stage.bands.length && stage !== WHOLE ? undefined : plotPhase(detail, filter, points, along);
  const gain = decibels(filter.level), { pass, ripple } = filter.mask, peak = filter.mask.peak + gain;
  const span = widened(filter, stretches(filter, pass, !shape.inverted).flat(), 0.06);
  // The ripples of a wide highpass crowd against its edge.
  const start = stretches(filter, pass, !shape.inverted)[0][0];
  const wide = start > 0 && start < 0.3 && span[1] === Math.PI && !masked(filter).lattice.length && !filter.twoSided;
  const fall = Math.min(Math.max(shape.ripple_db, ripple), 4 * shape.ripple_db);
  plotLevel(detail, filter, points, {
    span: wide ? [0.8 * start, Math.PI] : span, logX: wide, height: 220, title: "passband, dB",
    y: () => [Math.min(peak, gain) - 1.4 * fall, Math.max(peak, gain) + 0.4 * fall],
  });
}

function drawRoots(filter) {
  const [poles, zeros] = [filter.poles, filter.zeros].map((ps) => ps.flatMap((p) => mapped(filter, p)));
  const upper = poles.filter((z) => z[1] > -1e-9 || filter.twoSided);
  const box = [0, 1].map((part) => upper.map((z) => z[part])).map((v) => [Math.min(...v), Math.max(...v)]);
  const gap = Math.max(...upper.map((z) => Math.abs(1 - Math.hypot(...z))));
  const extent = 1.3 * Math.max(gap, ...box.map(([low, high]) => high - low));
  const views = [
    ["z plane", [0, 0], 1.15],
    [filter.twoSided ? "near the poles" : "near the upper poles", box.map(([low, high]) => (low + high) / 2), extent],
  ].slice(0, extent > 0 && extent < 0.8 ? 2 : 1);
  const parent = emptied(`${filter.stage.id}plane`);
  for (const [title, centre, half] of views) {
    const [x, y] = centre.map((middle) => [middle - half, middle + half]);
    const plot = chart(parent, { width: 408, height: 400, title, label: "real part", x, y });
    const facing = Math.atan2(centre[1], centre[0]), arc = half > 0.3 ? Math.PI : 4 * half;
    const angles = spaced(facing - arc, facing + arc, 180);
    plot.line(angles.map(Math.cos), angles.map(Math.sin), "circle");
    for (const [re, im] of zeros)
      add(plot.area, "circle", { class: "zero", cx: plot.px(re), cy: plot.py(im), r: 4.5 });
    for (const [re, im] of poles)
      add(plot.area, "path", { class: "pole", d: `M${plot.px(re) - 4} ${plot.py(im) - 4}l8 8m0 -8l-8 8` });
  }
}

function drawMargins() {
  for (const profile of data.margins) {
    const { x, y, limit, logX, logY } = profile, shown = limit === null ? y : [...y, limit];
    const low = Math.min(...shown), high = Math.max(...shown);
    const pad = Math.max(0.15 * (high - low), 1e-3 * Math.abs(high), 1e-9);
    const range = logY ? [low / 2, high * 2] : [low - pad, high + pad];
    const plot = chart(byId("profiles"), {
      width: 290, height: 200, title: profile.title, label: `${profile.axis}, ${profile.covers}`,
      x: [x[0], x.at(-1)], y: range, logX, logY,
    });
    if (limit !== null)
      plot.forbid(x[0], x.at(-1), limit, profile.atLeast ? range[0] - pad : range[1] + pad);
    plot.line(x, y);
  }
}

function showFigures(filter) {
  for (const [name, sense] of filter.stage.shape ? [["ripple", 1], ["attenuation", -1]] : []) {
    const value = filter.mask?.[name], holds = filter.mask && sense * value <= sense * filter.shape[`${name}_db`];
    const shown = byId(filter.stage.id + name);
    shown.textContent = filter.mask ? `${value.toPrecision(5)} dB${holds ? "" : ", MISSED"}` : "no mask";
    shown.className = filter.mask ? (holds ? "good" : "bad") : "";
  }
}

// A view is the plots of one stage or of the whole. It has its own choice of axis.
function viewOf(at) {
  const filter = at(positions()), axis = byId(`${filter.stage.id}axis`);
  if (filter.stage.twoSided) axis.value = "linear";
  else if (filter.lattice.length && filter.stage !== WHOLE) {
    const [low, high] = widened(filter, landmarks(filter), 1);
    axis.value = high - low < 0.5 ? "near" : "linear";
  }
  return { at, axis, lowest: lowest(at), drawn: null };
}

const views = data.stages.filter(isFilter).map((stage) => viewOf((all) => filterAt(all, stage)));
if (data.stages[0].id && !data.shifts) views.push(viewOf(wholeAt));

let pending = null;

// Only the views whose words or axes have changed are drawn again.
function draw() {
  const all = positions();
  inputs.forEach((input, i) => {
    input.nextElementSibling.textContent = sliders[i].labels[all[i]];
    input.setAttribute("aria-valuetext", sliders[i].labels[all[i]]);
  });
  const words = data.stages.map((stage) => filterAt(all, stage).word << BigInt(stage.shift));
  if (inputs.length) byId("word").textContent = words.reduce((a, b) => a + b);
  for (const view of views) {
    const filter = view.at(all), state = [view.axis.value, ...members(filter).map((each) => each.word)].join();
    if (state === view.drawn) continue;
    view.drawn = state;
    showFigures(filter);
    drawResponse(filter, view.lowest);
    if (filter.stage !== WHOLE) drawRoots(filter);
  }
  const core = coreAt(all);
  if (data.shifts) drawShifted(core);
  // These take the longest, so they wait until a slider rests.
  clearTimeout(pending);
  if (pending === null) drawDelays(core);
  pending = pending === null ? 0 : setTimeout(drawDelays, 80, core);
}

for (const control of [...inputs, ...views.map((view) => view.axis)]) control.addEventListener("input", draw);
drawMargins();
for (const stage of data.stages) if (stage.change) drawChange(stage);
draw();
