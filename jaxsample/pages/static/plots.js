// What every page's figures share: their look, the escaping of text, and a queue for drawing.
"use strict";

const data = JSON.parse(document.getElementById("data").textContent);
const one = (selector, within = document) => within.querySelector(selector);
const every = (selector, within = document) => [...within.querySelectorAll(selector)];

const INK = "#332288", PALE = "#88CCEE", RED = "#B2384F", GREY = "#6B7080";

/** Plotly reads tags and entities in any text, and %{...} in some. */
const asText = (text) => String(text).replace(/[&<>%]/g, (sign) => `&#${sign.charCodeAt(0)};`);

function asNumber(value, digits = 6) {
  if (!Number.isFinite(value)) return "–";
  const short = Number(value.toPrecision(digits)), size = Math.abs(short);
  return size && (size < 1e-4 || size >= 1e9) ? short.toExponential() : String(short);
}

function axis(title, isLog, more = {}) {
  return {
    title: { text: asText(title), standoff: 6 },
    type: isLog ? "log" : "linear",
    exponentformat: "e",
    minexponent: 5,
    tickformat: isLog ? "~g" : "",
    minorloglabels: "complete",
    automargin: true,
    zeroline: false,
    showline: true,
    linecolor: "#B9BDC9",
    gridcolor: "#ECEEF3",
    ...more,
  };
}

/** Over a decade or two, Plotly would label every digit of a logarithmic axis. */
function thinTicks(axis, values) {
  const logs = axis.range ?? values.filter((value) => value > 0).map(Math.log10);
  const decades = logs.reduce((a, b) => Math.max(a, b), -400) - logs.reduce((a, b) => Math.min(a, b), 400);
  if (axis.type === "log" && !axis.tickvals && decades > 0.7 && decades < 2) axis.dtick = "D2";
}

function plot(element, traces, layout) {
  for (const side of "xy") thinTicks(layout[`${side}axis`], traces.flatMap((trace) => trace[side]));
  const canZoom = matchMedia("(pointer: fine)").matches; // a finger's drag should scroll the page
  const look = {
    margin: { l: 46, r: 12, t: 8, b: 28 },
    font: { family: getComputedStyle(element).fontFamily, size: 12, color: "#3A3F4E" },
    hoverlabel: { align: "left", bgcolor: "white", font: { color: "#1D2130" } },
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom" },
    showlegend: false,
    hovermode: "closest",
    dragmode: canZoom && "zoom",
  };
  const config = { displayModeBar: false, responsive: true, typesetMath: false };
  return Plotly.react(element, traces, { ...look, ...layout }, config);
}

/** A shaded area between two curves. */
function band(x, low, high, colour, opacity) {
  return {
    x: [...x, ...[...x].reverse()],
    y: [...low, ...[...high].reverse()],
    mode: "none",
    fill: "toself",
    fillcolor: colour + Math.round(255 * opacity).toString(16).padStart(2, "0"),
    hoverinfo: "skip",
    showlegend: false,
  };
}

const waiting = new Map(); // for each element that is out of date, what will draw it

/** Figures are drawn one at a time, nearest the screen first, so the controls stay responsive. */
function redraw(element, draw) {
  if (!waiting.size) setTimeout(drawNext);
  waiting.set(element, draw);
  one("main").setAttribute("aria-busy", true);
}

function drawNext() {
  const distance = (element) => {
    const { top, bottom } = element.getBoundingClientRect();
    return Math.max(0, top - innerHeight, -bottom);
  };
  const element = [...waiting.keys()].reduce((a, b) => (distance(b) < distance(a) ? b : a));
  const draw = waiting.get(element);
  waiting.delete(element);
  if (waiting.size) setTimeout(drawNext);
  draw();
  one("main").setAttribute("aria-busy", waiting.size > 0);
}

every("form").forEach((form) => form.addEventListener("submit", (event) => event.preventDefault()));
