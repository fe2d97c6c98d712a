// Figures with a column per chosen subsystem: states and inputs, terms, and disturbances.

const COLUMNS = 4, PLANS_SHOWN = 24;
const size = ([start, stop]) => stop - start;

function signal(run, values, stepped = false) {
  return { ...curve(run, values), name: runs.length > 1 ? plain(shortened(run.label, 32)) : "",
    line: { color: run.colour, width: 1.5, shape: stepped ? "hv" : "linear" }, hoverinfo: "x+y" };
}

function bounds([lower, upper], name) {
  const [from, to] = view.range;
  return { x: [from, to, null, from, to], y: [lower, lower, null, upper, upper], name,
    line: { color: ALARM, width: 1 }, hoverinfo: "skip" };
}

function tightenedLimits(run, i, axis) {
  const { steps, rows } = run.tightened[i];
  if (!steps.length) return [];
  return [rows[axis], rows[rows.length / 2 + axis]].map((values) => ({
    ...held(run, steps, values), name: "tightened limit", hoverinfo: "x+y",
    line: { color: runs.length > 1 ? run.colour : "#555", width: 1, dash: "4px,2px" } }));
}

function nominalPlans(run, values, length, shape) {
  if (!view.plans) return [];
  const [first, stop] = indicesInView(run, run.planSteps), x = [], y = [];
  for (let k = first; k < stop; k += Math.ceil((stop - first) / PLANS_SHOWN)) {
    x.push(...upTo(length).map((ahead) => seconds(run, run.planSteps[k] + ahead)), null);
    y.push(...values.subarray(k * length, (k + 1) * length), null);
  }
  const color = runs.length > 1 ? `${run.colour}44` : "#ee8800";
  return [{ x, y, name: "nominal plan", line: { color, width: 1, shape }, hoverinfo: "skip" }];
}

function setpoints(run, i) {
  const line = held(run, run.setpoints.steps, run.setpoints.rows[i]);
  if (!line.y.some(Boolean)) return [];
  return [{ ...line, name: "setpoint", line: { color: "#00875f", width: 1.2, dash: "dot" }, hoverinfo: "x+y" }];
}

/** Bands from `low` to `high` behind the times in which a rig was braked, or had its motors off. */
function stopBands(run, low, high) {
  const looks = { 4: [BRAKING, "braking"], 5: [MOTORS_OFF, "motors off"] };
  return stretches(run, run.modes.steps, run.modes.rows[0]).filter(([, , mode]) => looks[mode])
    .map(([first, stop, mode]) => ({ x: [first, stop, stop, first].map((step) => seconds(run, step)),
      y: [low, low, high, high], fill: "toself", mode: "none", fillcolor: `${looks[mode][0]}66`,
      name: looks[mode][1], hoverinfo: "skip" }));
}

/** A panel of one quantity. `draw` gives a run's {signal, guides}, or nothing if it has none. */
function panel(name, draw) {
  const parts = runs.filter((run) => run.index.has(name))
    .map((run) => draw(run, run.index.get(name))).filter(Boolean);
  if (!parts.length) return { traces: [], note: "none", axis: { showticklabels: false, ticks: "" } };
  const signals = parts.map((part) => part.signal), guides = parts.flatMap((part) => part.guides ?? []);
  const values = [...signals, ...(view.fit ? [] : guides)].flatMap((trace) => trace.y).filter(Number.isFinite);
  const low = values.reduce((a, b) => Math.min(a, b), values[0] ?? 0);
  const high = values.reduce((a, b) => Math.max(a, b), values[0] ?? 0);
  const pad = 0.06 * (high - low) || Math.abs(high) || 1;
  const bands = runs.length > 1 ? [] : stopBands(runs[0], low - pad, high + pad);
  return { traces: [...bands, ...guides, ...signals], axis: { range: [low - pad, high + pad] } };
}

/** Small multiples. A quantity is [its label, its `draw` for `panel`]. */
async function multiples(section, quantities, height) {
  const count = quantities.length ? Math.ceil(view.chosen.length / COLUMNS) : 0;
  for (const block of upTo(count)) {
    const names = view.chosen.slice(block * COLUMNS, (block + 1) * COLUMNS);
    const columns = upTo(Math.min(COLUMNS, view.chosen.length));
    await plot(section, block, quantities.map(([label, draw], r) => ({ label, height,
      cells: columns.map((c) => names[c]
        && { ...panel(names[c], draw), title: r ? "" : `<b>${plain(shortened(names[c], 28))}</b>` }) })));
  }
  for (const figure of [...document.querySelectorAll(`#${section} figure`)].slice(count)) {
    Plotly.purge(figure.firstChild);
    figure.remove();
  }
}

/** The numbers of the states, or inputs, that any chosen subsystem has. */
function axes(spans) {
  const sizes = runs.flatMap((run) => view.chosen.filter((name) => run.index.has(name))
    .map((name) => size(run[spans][run.index.get(name)])));
  return upTo(Math.max(0, ...sizes));
}

const onlyCarts = runs.every((run) => run.carts);
const stateLabel = (a) => (onlyCarts ? ["position (m)", "velocity (m/s)"][a] : `x<sub>${a + 1}</sub>`);
const inputLabel = (a) => (onlyCarts ? "input" : `u<sub>${a + 1}</sub>`);
const within = (spans, a, draw) => (run, i) => a < size(run[spans][i]) && draw(run, i, run[spans][i][0] + a);

function drawCurves() {
  const states = axes("stateSpans").map((a) => [stateLabel(a), within("stateSpans", a, (run, i, k) => ({
    signal: signal(run, run.states[k]),
    guides: [bounds(run.stateLimits[k], "limit"), ...tightenedLimits(run, i, a),
      ...nominalPlans(run, run.statePlans[k], run.horizon + 1, "linear"), ...(a ? [] : setpoints(run, i))],
  }))]);
  const inputs = axes("inputSpans").map((a) => [inputLabel(a), within("inputSpans", a, (run, i, k) => ({
    signal: signal(run, run.inputs[k], true),
    guides: [bounds(run.inputLimits[k], "limit"), ...tightenedLimits(run, i, size(run.stateSpans[i]) + a),
      ...nominalPlans(run, run.inputPlans[k], run.horizon, "hv")],
  }))]);
  return multiples("curves", [...states, ...inputs], 150);
}

function drawTerms() {
  const terms = [...new Set(runs.flatMap((run) => run.termNames))];
  for (const text of document.querySelectorAll("[data-term]")) text.hidden = !terms.includes(text.dataset.term);
  const quantities = axes("inputSpans").flatMap((a) => terms.map((term) => [
    onlyCarts ? term : `${term} ${inputLabel(a)}`,
    within("inputSpans", a, (run, _, k) => run.termNames.includes(term)
      && { signal: signal(run, run[`term${run.termNames.indexOf(term)}`][k], true) }),
  ]));
  return multiples("terms", quantities, 105);
}

function drawDisturbances() {
  const quantities = axes("stateSpans").map((a) => [stateLabel(a), within("stateSpans", a, (run, _, k) => ({
    signal: signal(run, run.disturbances[k]),
    guides: [bounds([-run.bounds[k], run.bounds[k]], "bound")],
  }))]);
  return multiples("disturbance", quantities, 120);
}
