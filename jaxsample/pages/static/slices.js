// Slices through a point that the sliders move. `predict` is the model, or null if it is not here.

const Z_95 = 1.959963984540054;
const SLICE_MARGIN = { l: 62, r: 12, t: 6, b: 24 }; // so that a slider lies over its axis

let point = data.centre;
const cards = every("#slices figure").map((element) => ({ element, column: Number(element.dataset.column) }));

/** The low end of the 95% interval, the prediction, and the high end, of one of an output's values. */
function bandOf({ mean, std }, { start, is_log }, place) {
  const i = start + place;
  return [-Z_95, 0, Z_95].map((z) => (is_log ? mean[i] * Math.exp((z * std[i]) / mean[i]) : mean[i] + z * std[i]));
}

function bandsAt(x) {
  const moments = predict(x);
  return data.outputs.map((output) => bandOf(moments, output, output.place));
}

/** The name of the value that the slices follow. */
const followed = ({ name, positions, place }, length = Infinity) => cut(name, length) + (positions ? `[${positions[place]}]` : "");

/** Points along an input, each with its value, its bands, and whether the constraints allow it. */
function along(column) {
  if (!predict) {
    const { x, curves } = data.still[column];
    return x.map((value, i) => ({ value, isAllowed: true, bands: curves.map((own) => own.map((side) => side[i])) }));
  }
  const { stops } = data.inputs[column];
  const stride = Math.ceil((data.stride * stops.length) / 201);
  const values = new Set([...stops.filter((_, i) => i % stride === 0), stops.at(-1), point[column]]);
  return [...values]
    .sort((a, b) => a - b)
    .map((value) => moved(point, column, value))
    .filter((x) => !broken(x, equalities).length)
    .map((x) => ({ value: x[column], isAllowed: !broken(x).length, bands: bandsAt(x) }));
}

/** A prediction and its interval as text, with the digits that the interval's width deserves. */
function withInterval([low, mean, high]) {
  const size = Math.max(Math.abs(low), Math.abs(high));
  const digits = Math.min(9, Math.max(3, 2 + Math.ceil(Math.log10(size / (high - low))) || 3));
  return [asNumber(mean, digits), `${asNumber(low, digits)} to ${asNumber(high, digits)}`];
}

function ring(x, y) {
  const marker = { size: 10, color: "white", line: { color: RED, width: 2.5 } };
  return { x, y, name: "here", mode: "markers", marker, cliponaxis: false, hoverinfo: "skip" };
}

/** All the values of an output with a size, at the present point. */
function drawWhole(element, output) {
  const moments = predict(point), { positions, place } = output;
  const bands = positions.map((_, i) => bandOf(moments, output, i));
  const [low, mean, high] = [0, 1, 2].map((side) => bands.map((each) => each[side]));
  const curve = { x: positions, y: mean, name: "prediction", mode: "lines", line: { color: INK }, hoverinfo: "x+y" };
  plot(element, [band(positions, low, high, PALE, 0.6), curve, ring([positions[place]], [mean[place]])], {
    hovermode: "x",
    margin: SLICE_MARGIN,
    xaxis: axis("position", false, { fixedrange: true, range: [0, positions.at(-1) || 1] }),
    yaxis: axis(cut(output.name, 20), output.is_log, { range: reach([...output.range, ...mean], output.is_log), fixedrange: true }),
  });
}

function drawSlice(element, column, slice, place) {
  const input = data.inputs[column], output = data.outputs[place];
  const sides = (points) => [points.map((p) => p.value), ...[0, 1, 2].map((side) => points.map((p) => p.bands[place][side]))];
  const allowed = slice.filter((p) => p.isAllowed), [x, low, mean, high] = sides(allowed);
  const isSparse = !input.is_continuous && x.length <= 30;
  const traces = [
    input.levels ? intervals(x, low, high, 9) : band(x, low, high, PALE, 0.6),
    {
      x,
      y: mean,
      name: "prediction",
      mode: input.levels ? "markers" : isSparse || x.length === 1 ? "lines+markers" : "lines",
      line: { color: INK, width: 2, simplify: false },
      marker: { color: INK, size: input.levels ? 8 : 5 },
      hovertext: allowed.map((p) => `${asText(cut(written(input, p.value), 40))}<br><b>${withInterval(p.bands[place]).join("</b><br>")}`),
      hoverinfo: "text",
    },
  ];
  if (allowed.length < slice.length) {
    const [x, , y] = sides(slice), line = { color: GREY, width: 1.5, dash: "dot" };
    traces.unshift({ x, y, name: "beyond the constraints", mode: input.levels ? "markers" : "lines", line, hoverinfo: "skip" });
  }
  const [here, , value] = sides(slice.filter((p) => p.value === point[column]));
  traces.push(ring(here, value));

  // The results' range keeps the axis still while a curve moves, unless the curve leaves it.
  const [least, most] = output.range, range = reach([least, most, ...mean, ...value], output.is_log);
  const ends = [Math.min(input.stops[0], point[column]), Math.max(input.stops.at(-1), point[column])];
  plot(element, traces, {
    hovermode: "x",
    margin: SLICE_MARGIN,
    xaxis: inputAxis(input, "", { fixedrange: true, range: input.is_log ? ends.map(Math.log10) : ends }),
    yaxis: axis(followed(output, 20), output.is_log, { range, fixedrange: true }),
  });
}

function showPoint(shown) {
  const bands = bandsAt(point);
  every("#readout > span").forEach((span, slot) => {
    const [mean, interval] = withInterval(bands[shown[slot]]);
    one("span", span).textContent = followed(data.outputs[shown[slot]]);
    one("output", span).textContent = mean;
    one("small", span).textContent = interval;
  });
  const texts = new Set(broken(point).map(({ text }) => text));
  one("#broken").hidden = !texts.size;
  one("#broken").textContent = `This point breaks ${[...texts].join(" and ")}, so no run is near it.`;

  for (const { element, column } of cards) {
    const input = data.inputs[column], text = written(input, point[column]);
    if (input.levels) {
      one("select", element).value = point[column];
    } else {
      one("[type=number]", element).value = text;
      one("[type=range]", element).value = nearestStop(input, point[column]);
      one("[type=range]", element).setAttribute("aria-valuetext", text);
    }
  }
}

/** `shown` has the places of the outputs that are shown. */
function drawSlices(shown) {
  if (predict) showPoint(shown);
  for (const whole of every(".whole:not([hidden])")) {
    redraw(whole, () => drawWhole(one(".plot", whole), data.outputs[whole.dataset.output]));
  }
  for (const { element, column } of cards) {
    if (!predict) one("small", element).textContent = `centre: ${written(data.inputs[column], point[column])}`;
    redraw(element, () => {
      const slice = along(column);
      every(".plot", element).forEach((each, slot) => drawSlice(each, column, slice, shown[slot]));
    });
  }
}

function connectControls(onMove) {
  for (const { element, column } of cards) {
    const input = data.inputs[column];
    const listen = (selector, event, valueOf) =>
      one(selector, element)?.addEventListener(event, ({ target }) => {
        const value = valueOf(parseFloat(target.value));
        if (Number.isFinite(value)) point = moved(point, column, value);
        onMove();
      });
    listen("select", "change", (level) => level);
    listen("[type=range]", "input", (stop) => input.stops[stop]);
    listen("[type=number]", "change", (typed) => (isNaN(typed) ? NaN : snapped(input, typed)));
  }
  for (const whole of every(".whole")) {
    whole.addEventListener("input", ({ target }) => {
      data.outputs[whole.dataset.output].place = Number(target.value);
      onMove();
    });
  }
  one("#reset")?.addEventListener("click", () => {
    point = data.centre;
    onMove();
  });
}
