// A study's page shows all of a few outputs, or the one that is chosen from many.

const chooser = one("#output");
const shownOutputs = () => (chooser ? [Number(chooser.value)] : [...data.outputs.keys()]);

function drawOutputs() {
  const shown = shownOutputs();
  every("#findings article").forEach((article, place) => (article.hidden = !shown.includes(place)));
  every(".output-name").forEach((label) => (label.textContent = data.outputs[shown[label.dataset.slot]][label.dataset.key]));
  every("[data-output]").forEach((part) => (part.hidden = !shown.includes(Number(part.dataset.output))));
  for (const section of every(".held-out:not([hidden])")) {
    const output = data.outputs[section.dataset.output];
    every(".plot", section).forEach((element, i) => redraw(element, () => drawHeldOut(element, output, output.curves[i])));
  }
  drawSlices(shown);
  for (const [id, draw] of Object.entries({ predicted: drawPredicted, learning: drawLearning, influence: drawInfluence })) {
    every(`#${id} .plot`).forEach((element, slot) => redraw(element, () => draw(element, data.outputs[shown[slot]])));
  }
}

function drawRuns() {
  const element = one("#design .plot");
  redraw(element, () => drawDesign(element));
}

connectControls(() => drawSlices(shownOutputs()));
chooser?.addEventListener("change", drawOutputs);
one("#axes").addEventListener("change", drawRuns);
drawOutputs();
drawRuns();
