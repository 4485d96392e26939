// A study's inputs: how their values are written and drawn, and the constraints among them.

const NAMED_TICKS = 12, TICK_LENGTH = 14;
const SLACK = 1e-9; // of the size of a constraint's terms

const dot = (a, b) => a.reduce((sum, value, i) => sum + value * b[i], 0);
const cut = (text, length) => (text.length > length ? `${text.slice(0, length - 1)}…` : text);
const written = (input, value) => (input.levels ? input.levels[value] : asNumber(value, input.digits));

function inputAxis(input, title, more = {}) {
  if (!input.levels) return axis(title, input.is_log, more);
  const tickvals = [...input.levels.keys()].filter((i) => i % Math.ceil(input.levels.length / NAMED_TICKS) === 0);
  const ticktext = tickvals.map((i) => asText(cut(input.levels[i], TICK_LENGTH)));
  const range = [-0.5, input.levels.length - 0.5];
  return axis(title, false, { ...more, tickvals, ticktext, ticklabeloverflow: "allow", range });
}

function nearestStop({ stops }, value) {
  return stops.reduce((best, stop, i) => (Math.abs(stop - value) < Math.abs(stops[best] - value) ? i : best), 0);
}

/** The nearest value that an input can have. */
function snapped(input, value) {
  const low = input.support[0] ?? -Infinity, high = input.support[1] ?? Infinity;
  if (input.step) value = Number((low + input.step * Math.round((value - low) / input.step)).toPrecision(15));
  else if (!input.is_continuous) value = input.stops[nearestStop(input, value)];
  value = Math.min(high, Math.max(low, value));
  return input.is_log && value <= 0 ? input.stops[0] : value;
}

const equalities = data.constraints.filter(({ relation }) => relation === "==");

function holds({ weights, relation, bound }, x) {
  const excess = dot(weights, x) - bound;
  const slack = SLACK * (dot(weights.map(Math.abs), x.map(Math.abs)) + Math.abs(bound));
  return { "==": Math.abs(excess) <= slack, "<=": excess <= slack, "<": excess < -slack }[relation];
}

const broken = (x, among = data.constraints) => among.filter((each) => !holds(each, x));

/** The least move onto the equalities, with each input's part of it in proportion to its freedom. */
function projected(x, freedom) {
  const basis = []; // by Gram and Schmidt: orthogonal directions, and the excess along each
  for (const { weights, bound } of equalities) {
    let row = weights.map((weight, i) => weight * freedom[i]), excess = dot(weights, x) - bound;
    const size = dot(row, row);
    for (const earlier of basis) {
      const share = dot(row, earlier.row) / dot(earlier.row, earlier.row);
      row = row.map((value, i) => value - share * earlier.row[i]);
      excess -= share * earlier.excess;
    }
    if (dot(row, row) > 1e-20 * size) basis.push({ row, excess });
  }
  const move = (i) => basis.reduce((sum, { row, excess }) => sum + (row[i] * excess) / dot(row, row), 0);
  return x.map((value, i) => value - freedom[i] * move(i));
}

/** Inputs that leave their bounds stop there, and those with steps take them one at a time. */
function balanced(x, mayMove) {
  const freedom = data.inputs.map((input, i) => (mayMove(input, i) ? input.stops.at(-1) - input.stops[0] : 0));
  for (;;) {
    x = projected(x, freedom);
    const allowed = x.map((value, i) => (freedom[i] ? snapped(data.inputs[i], value) : value));
    const off = [...x.keys()].filter((i) => allowed[i] !== x[i]);
    if (!off.length) return x;
    const beyond = off.filter((i) => data.inputs[i].support.includes(allowed[i]));
    for (const i of beyond.length ? beyond : off.slice(0, 1)) [x[i], freedom[i]] = [allowed[i], 0];
  }
}

/** The point with one input changed, and the others making up any equality if they can. */
function moved(point, column, value) {
  const x = point.map((old, i) => (i === column ? value : old));
  if (!broken(x, equalities).length) return x;
  const smoothly = balanced(x, (input, i) => i !== column && input.is_continuous);
  return broken(smoothly, equalities).length ? balanced(x, (input, i) => i !== column && !input.levels) : smoothly;
}
