// A sweep's learning curves: a panel for each problem, and a line for each strategy that is on.

const SCORES = {
  error: { title: "RMSE / std of the truth", isLog: true },
  rmse: { title: "RMSE", isLog: true },
  r2: { title: "best R² so far", isLog: false },
};
const MOST_BANDS = 3; // more would hide the lines
const FEW_COUNTS = 10; // with fewer, Plotly would put ticks between whole numbers

const switches = every("#strategies input"), panels = every("#curves figure");

function line(counts, values, { name, look }) {
  return {
    x: counts,
    y: values,
    name: asText(name),
    mode: "lines+markers",
    line: { color: look.colour, width: 1.8, dash: look.dash.map((n) => `${n}px`).join() || "solid" },
    marker: {
      symbol: look.symbol,
      size: 7,
      maxdisplayed: 5,
      color: look.is_filled ? look.colour : "white",
      line: { color: look.colour, width: 1 },
    },
    hovertemplate: `<b>${asText(name)}</b><br>%{y} after %{x} samples<extra></extra>`,
  };
}

function drawProblem(element, problem) {
  const score = one("#score").value, { title, isLog } = SCORES[score];
  const shown = problem.curves.filter((curve) => switches[curve.strategy].checked);
  const bands = [], lines = [];
  for (const curve of shown) {
    const strategy = data.strategies[curve.strategy], { median, quartiles } = curve[score];
    lines.unshift(line(problem.counts, median, strategy)); // the leader is drawn last, on top
    if (quartiles && shown.length <= MOST_BANDS) {
      bands.push(band(problem.counts, ...quartiles, strategy.look.colour, 0.15));
    }
  }
  const visible = shown.length > 0;
  plot(element, [...bands, ...lines], {
    xaxis: axis("samples", false, { visible, ...(problem.counts.length < FEW_COUNTS && { dtick: 1 }) }),
    yaxis: axis(title, isLog, { visible }),
  });
}

function drawCurves() {
  const chosen = one("#problem").value;
  one("#curves .panels").classList.toggle("single", chosen !== "" || panels.length === 1);
  panels.forEach((panel, place) => {
    panel.hidden = chosen !== "" && Number(chosen) !== place;
    const element = one(".plot", panel);
    redraw(element, () => (panel.hidden ? Plotly.purge(element) : drawProblem(element, data.problems[place])));
  });
}

for (const [button, isOn] of [["#all", true], ["#none", false]]) {
  one(button).addEventListener("click", () => {
    switches.forEach((each) => (each.checked = isOn));
    drawCurves();
  });
}
one("#curves form").addEventListener("change", drawCurves);
drawCurves();
