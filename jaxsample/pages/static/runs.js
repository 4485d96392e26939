// The figures of a study that show its runs, its errors and its inputs' influence.

const MARKERS = {
  ok: { symbol: "circle", size: 6, color: INK },
  suspicious: { symbol: "diamond", size: 11, color: "#E69F00", line: { color: "black", width: 1 } },
  failed: { symbol: "x", size: 9, color: RED },
  incomplete: { symbol: "circle-open", size: 6, color: INK },
  pending: { symbol: "circle-open", size: 8, color: GREY },
};
const INPUTS_ON_HOVER = 10, MOST_INTERVALS = 400, MOST_BARS = 12, FEW_POSITIONS = 16;

/** A hover label: the run, its most influential inputs, and some more lines. */
function aboutRun(run, ...more) {
  const columns = data.ranked.slice(0, INPUTS_ON_HOVER).sort((a, b) => a - b);
  const point = columns.map((i) => `${cut(data.inputs[i].name, 30)} = ${cut(written(data.inputs[i], run.x[i]), 30)}`);
  const title = `<b>Run ${run.number}${run.status === "ok" ? "" : `, ${run.status}`}</b>`;
  return [title, ...[...point, ...more].filter(Boolean).map(asText)].join("<br>");
}

/** A trace for each status. `place` gives a run's x, y and label. */
function byStatus(runs, place) {
  return Object.entries(MARKERS).flatMap(([status, marker]) => {
    const own = runs.flatMap((run, row) => (run.status === status ? [place(run, row)] : []));
    const [x, y, hovertext] = [0, 1, 2].map((part) => own.map((each) => each[part]));
    return own.length ? [{ x, y, hovertext, hoverinfo: "text", mode: "markers", marker, name: status }] : [];
  });
}

/** Upright lines, as one trace. */
function intervals(x, low, high, width) {
  return {
    x: x.flatMap((value) => [value, value, null]),
    y: low.flatMap((value, i) => [value, high[i], null]),
    mode: "lines",
    line: { color: PALE, width },
    hoverinfo: "skip",
  };
}

/** An axis's range, with a margin. Plotly wants the logarithms for a logarithmic one. */
function reach(values, isLog) {
  const scaled = values.filter((value) => value !== null).map(isLog ? Math.log10 : Number).filter(Number.isFinite);
  const low = Math.min(...scaled), high = Math.max(...scaled);
  const margin = 0.06 * (high - low || Math.abs(high) || 1);
  return [low - margin, high + margin];
}

function drawPredicted(element, { observed, judged, suspicious, held_out, is_log }) {
  const rows = [...observed.keys()].filter((row) => judged[row]);
  const [seen, low, predicted, high] = [observed, ...held_out].map((values) => rows.map((row) => values[row]));
  const ends = rows.length ? [Math.min(...seen), Math.max(...seen)] : [];
  const digits = 5 + Math.max(0, Math.min(10, Math.ceil(Math.log10(Math.abs(ends[1]) / (ends[1] - ends[0]))) || 0));
  const runs = rows.map((row) => ({ ...data.results[row], status: suspicious.includes(row) ? "suspicious" : "ok" }));
  const points = byStatus(runs, (run, i) => {
    const label = aboutRun(run, `observed ${asNumber(seen[i], digits)}`, `predicted ${asNumber(predicted[i], digits)}`);
    return [seen[i], predicted[i], label];
  });
  const diagonal = { x: ends, y: ends, mode: "lines", line: { color: GREY, width: 1 }, hoverinfo: "skip" };
  const bars = rows.length <= MOST_INTERVALS ? [intervals(seen, low, high, 1.5)] : [];
  plot(element, [diagonal, ...bars, ...points], {
    xaxis: axis("observed", is_log),
    yaxis: axis("predicted", is_log, rows.length ? { range: reach([...ends, ...predicted], is_log) } : {}),
  });
}

function drawHeldOut(element, { name, is_log, curve_positions: x }, { actual, predicted, low, high }) {
  const mode = x.length <= FEW_POSITIONS ? "lines+markers" : "lines";
  const traces = [
    band(x, low, high, PALE, 0.6),
    { x, y: predicted, name: "predicted", mode, line: { color: INK, width: 2 } },
    { x, y: actual, name: "observed", mode, line: { color: RED, width: 2, dash: "dot" } },
  ];
  plot(element, traces, { showlegend: true, hovermode: "x", xaxis: axis("position", false), yaxis: axis(cut(name, 24), is_log) });
}

function drawLearning(element, { counts, errors, noise, is_log }) {
  // The subsets are random, so they have the levels of a fidelity in the same proportions.
  const spent = counts.map((count) => Number((count * data.cost_per_run).toPrecision(6)));
  const traces = [{
    x: spent,
    customdata: counts,
    y: errors,
    name: "error",
    mode: "lines+markers",
    line: { color: INK },
    hovertemplate: "%{y} with %{customdata} runs<extra></extra>",
  }];
  if (noise) {
    const line = { color: GREY, dash: "dash", width: 1.5 };
    const x = [spent[0], spent.at(-1)];
    traces.push({ x, y: [noise, noise], name: "taken for noise", mode: "lines", line, hoverinfo: "y" });
  }
  plot(element, traces, {
    showlegend: Boolean(noise),
    xaxis: data.fidelity === null ? axis("runs", true, { tickvals: counts }) : axis("cost of the runs", true),
    yaxis: axis(is_log ? "RMSE of the logarithm" : "RMSE", errors.some((error) => error > 0)),
  });
}

function drawInfluence(element, { first_order, total }) {
  const size = (i) => Math.max(total[i], first_order[i]);
  const columns = data.ranked.filter((i) => i !== data.fidelity).sort((a, b) => size(b) - size(a)).slice(0, MOST_BARS);
  const places = [...columns.keys()], names = columns.map((i) => data.inputs[i].name);
  const bars = (name, shares, width, color) => ({
    type: "bar",
    orientation: "h",
    x: columns.map((i) => shares[i]),
    y: places,
    hovertext: columns.map((i, place) => asText(`${cut(names[place], 40)}, ${name}: ${(100 * shares[i]).toFixed(1)}%`)),
    hoverinfo: "text",
    marker: { color },
    name,
    width,
  });
  element.style.height = `${100 + 26 * columns.length}px`;
  const ticktext = names.map((name) => asText(`${cut(name, 18)} `));
  plot(element, [bars("in all", total, 0.8, PALE), bars("alone", first_order, 0.35, INK)], {
    barmode: "overlay",
    showlegend: true,
    xaxis: axis("share of the variance", false, { range: [0, 1], tickformat: ".0%", fixedrange: true }),
    yaxis: axis("", false, { tickvals: places, ticktext, autorange: "reversed", showgrid: false, fixedrange: true }),
  });
}

function drawDesign(element) {
  const columns = [one("#across").value, one("#up").value].map(Number);
  const [xaxis, yaxis] = columns.map((i) => (i < 0 ? axis("run number", false) : inputAxis(data.inputs[i], cut(data.inputs[i].name, 40))));
  const place = (run) => [...columns.map((i) => (i < 0 ? run.number : run.x[i])), aboutRun(run, cut(run.reason, 45))];
  plot(element, byStatus([...data.results, ...data.others], place), { xaxis, yaxis, showlegend: true });
}
