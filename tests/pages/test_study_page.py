"""A study's page in a browser. Its curves are compared with the emulator's own predictions."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import wavy
from scipy import stats
from scipy.stats import qmc

import jaxsample as js
from jaxsample.spaces.inputs.reading import input_of
from jaxsample.study.report import page as assembly
from jaxsample.study.report import sliders

pytestmark = pytest.mark.filterwarnings("ignore:Run .* the others lie between")

GAP, RATE = "<b>gap", "</script><i>rate %{y} &lt;"
UNIT = qmc.LatinHypercube(2, seed=0).random(30)


def written(study, folder):
    """Without the still figures, which take most of a report's time."""
    (folder / "report.html").write_text(study.report()._page(), "utf-8")
    return folder


def named(traces, name):
    return next(trace for trace in traces if trace.get("name") == name)


def slice_of(page, column, slot=0):
    traces = page.traces(f"#slices [data-column='{column}']")[slot]
    return traces, *(np.array(named(traces, "prediction")[axis]) for axis in "xy")


def value_of(page, column):
    return float(page.tab.input_value(f"[data-column='{column}'] [type=number]"))


def type_in(page, column, text):
    page.tab.fill(box := f"[data-column='{column}'] [type=number]", text)
    page.tab.press(box, "Enter")


@pytest.fixture(scope="module")
def study():
    inputs = {GAP: (2, 5), "nu": {"low": 0.01, "high": 1, "log": True}}
    study = js.Study(inputs, surrogate="kriging", outputs={"stress": {}, RATE: {"log": True}})
    study.fail([2.0, 1.0], "<img src=x> no mesh")
    y = np.c_[wavy(UNIT), np.exp(3 * wavy(UNIT[:, ::-1]))]
    y[11, 0] = -999
    study.tell(np.c_[2 + 3 * UNIT[:, 0], 0.01 * 100 ** UNIT[:, 1]], y)
    return study


def test_the_page_in_a_browser(study, visit, tmp_path):
    page = visit(written(study, tmp_path))
    assert page.texts("#findings h2") == ["stress", RATE]
    assert page.texts("#findings strong")[1] == "First check run 12."

    _, _, before = slice_of(page, 0, slot=1)
    page.tab.press("#input-1", "End")
    page.tab.press("#input-1", "PageDown")
    nu = value_of(page, 1)
    assert nu == pytest.approx(100**-0.1, rel=0.01)  # on its own scale
    for slot in range(2):
        traces, x, y = slice_of(page, 0, slot)
        points = np.c_[x, np.full(len(x), nu)]
        low, high = (ends[:, slot] for ends in study.interval(points))
        assert (x[0], x[-1]) == (2, 5) and len(x) > 100
        np.testing.assert_allclose(y, study.predict(points)[0][:, slot], rtol=1e-6, atol=1e-6)
        np.testing.assert_allclose(traces[0]["y"], np.r_[low, high[::-1]], rtol=1e-4, atol=1e-4)
    assert not np.allclose(y, before, rtol=0.01)

    type_in(page, 0, "3.14159")
    expected = study.predict([3.14159, nu])[0].ravel()[1]
    assert float(page.texts("#readout output")[1]) == pytest.approx(expected, rel=0.01)
    for text, kept in (("", 3.14159), ("70", 5)):
        type_in(page, 0, text)
        assert value_of(page, 0) == kept
    page.tab.click("#reset")
    np.testing.assert_array_equal(slice_of(page, 0, slot=1)[2], before)

    actual, predicted, _ = study.emulator().cross_validate()
    drawn = named(page.traces("#predicted")[1], "ok")
    kept = np.isin(actual[:, 1], drawn["x"])
    np.testing.assert_allclose(drawn["y"], predicted[kept, 1])
    label = page.hover("#predicted .trace:last-child .point")
    assert "Run 12, suspicious" in label and f"{GAP} = {study.runs[GAP][12]:.4f}"[:-2] in label
    assert kept.sum() > 27 and page.texts("#suspicious td")[0] == "12"
    assert page.texts("#failed td") == ["0", "<img src=x> no mesh", "2", "1"]
    errors = page.traces("#learning")[1][0]
    assert errors["x"][-1] == 30
    assert errors["y"][-1] == pytest.approx(study.report().accuracy["rmse"][RATE], rel=0.01)

    assert page.texts("#slices label") == [GAP, "nu"]
    assert GAP in page.texts("#design .xtitle, #design .ytitle")
    assert GAP in map(str.strip, page.texts("#influence .ytick"))
    assert page.texts("#slices .ytitle")[1].startswith("</script><i>rate %{")
    assert not page.tab.locator("main img, main b, main i").count()
    assert page.fits_a_phone()


def test_levels_steps_constraints_and_many_outputs(visit, tmp_path):
    inputs = {"a": (0, 1), "b": (0, 1), "c": (0, 0.5), "n": {"low": 1, "high": 9, "step": 2}}
    inputs |= {"g": 9.81, "alloy": {"levels": ["<i>steel", "brass"]}}
    constraints = ["a + b + c == 1", "n + 8*a <= 10"]
    study = js.Study(inputs, surrogate="kriging", outputs=list("wxyz"), constraints=constraints)
    space = study._ledger.space
    a, b, c, n, _, alloy = (x := next(space.population(32))).T
    study.tell(space.shown(x), np.c_[a, 0 * a, n, np.sin(3 * a) + b * c + alloy + n / 9])
    page = visit(written(study, tmp_path))
    assert page.texts("#overview td:first-child") == list("wxyz")

    page.tab.select_option("#output", label="z")
    page.tab.select_option("#input-5", label="brass")
    assert page.tab.locator("#findings h2:visible").all_text_contents() == ["z"]
    type_in(page, 3, "2.8")
    start = [value_of(page, column) for column in range(3)]
    type_in(page, 0, "0.5")
    point = [value_of(page, column) for column in range(4)]
    expected = space.polytope.project(np.array([[0.5, *start[1:], 3, 9.81, 1]]), held=0)[0]
    np.testing.assert_allclose(point, expected[:4], atol=1e-4)

    traces, x, y = slice_of(page, 3)
    assert list(x) == [1, 3, 5] and named(traces, "beyond the constraints")["x"] == [1, 3, 5, 7, 9]
    rows = [[*point[:3], n, 9.81, "brass"] for n in x]
    np.testing.assert_allclose(y, study.predict(rows)[0][:, 3], atol=1e-3)
    _, x, y = slice_of(page, 0)
    assert x[-1] == pytest.approx(7 / 8, abs=0.005)
    along = np.c_[x, np.tile(expected[1:], (len(x), 1))]
    rows = space.shown(space.polytope.project(along, held=0))
    np.testing.assert_allclose(y, study.predict(rows)[0][:, 3], atol=1e-3)
    assert page.texts("[data-column='5'] .xtick") == ["<i>steel", "brass"]

    assert page.tab.is_hidden("#broken")
    page.tab.press("#input-3", "End")
    assert "n + 8*a <= 10" in page.tab.inner_text("#broken")
    page.tab.select_option("#output", label="x")  # a constant
    assert "Every result is 0" in page.tab.inner_text("#findings")


def test_a_large_study_has_still_slices_and_a_sample_of_its_runs(
    study, visit, tmp_path, monkeypatch
):
    monkeypatch.setattr(sliders, "_LARGEST_MODEL", 1000)
    monkeypatch.setattr(assembly, "_RUNS_DRAWN", 20)
    page = visit(written(study, tmp_path))
    assert "too large" in page.tab.inner_text("#slices")
    assert not page.tab.locator("#slices input").count()
    _, x, y = slice_of(page, 1, slot=1)
    np.testing.assert_allclose(y, study.predict(np.c_[np.full(len(x), 3.5), x])[0][:, 1])
    traces = page.traces("#predicted")[0]
    assert len(named(traces, "ok")["x"]) == 19 and named(traces, "suspicious")["x"] == [-999]
    assert "10 runs are not drawn" in page.tab.inner_text("#predicted")


def test_a_curve_follows_the_sliders_and_is_shown_against_held_out_ones(visit, tmp_path):
    time = np.linspace(0, 4, 3000)
    swings = np.exp(-UNIT[:, :1] * time) * np.cos((2 + UNIT[:, 1:]) * time)
    outputs = {"mass": {}, GAP: {"size": 3000}}
    study = js.Study([(0, 1), (0, 1)], surrogate="kriging", outputs=outputs)
    study.fail([0.5, 0.5])
    study.tell(UNIT, {"mass": wavy(UNIT), GAP: swings})
    page = visit(written(study, tmp_path))
    assert "over its 3,000 values" in page.tab.inner_text("#findings")

    type_in(page, 1, "0.8")
    page.tab.press(".whole input", "End")
    whole = named(page.traces(".whole")[0], "prediction")
    assert len(whole["x"]) < 300 and page.texts("#readout > span > span")[1] == f"{GAP}[2999]"
    expected = study.predict([[0.5, 0.8]])[0][GAP][0]
    np.testing.assert_allclose(whole["y"], expected[whole["x"]], atol=1e-6)
    for slot, name in enumerate(outputs):
        _, x, y = slice_of(page, 0, slot)
        expected = study.predict(np.c_[x, np.full(len(x), 0.8)])[0][name]
        np.testing.assert_allclose(y, expected.reshape(len(x), -1)[:, -1], atol=1e-6)

    predicted = study.emulator().cross_validate()[1][GAP]
    worst = np.argmax(np.mean((predicted - swings) ** 2, axis=1))
    assert page.texts(".held-out figcaption")[2] == f"worst run {worst + 1}"
    _, expected, observed = page.traces(".held-out")[2]
    np.testing.assert_allclose(observed["y"], swings[worst, observed["x"]])
    np.testing.assert_allclose(expected["y"], predicted[worst, expected["x"]])
    errors = page.traces("#learning")[1][0]["y"]
    assert errors[-1] == pytest.approx(np.sqrt(np.mean((predicted - swings) ** 2)), rel=0.01)
    assert errors[0] > 5 * errors[-1]

    still = study.report()._figures()["curves"].axes[2].lines[1]
    np.testing.assert_allclose(still.get_ydata(), swings[worst, still.get_xdata()])


class OnTheHost(js.surrogates.Surrogate):
    """Inverse distance weighting, with a step that only Python can take."""

    memorises = True

    def init(self, key, data):
        return jnp.zeros(())

    def fit(self, key, params, data):
        return params

    def posterior(self, params, data):
        return data

    def predict(self, data, x):
        weights = data.mask / (jnp.sum((data.x - x) ** 2, axis=1) ** 2 + 1e-12)
        mean = weights @ data.y / weights.sum()
        return jax.pure_callback(np.copy, mean, mean, vmap_method="expand_dims"), 1 / weights.sum()


def test_a_surrogate_that_cannot_be_translated_has_still_slices():
    study = js.Study([(0, 1), (0, 1)], "mmse", OnTheHost())
    study.tell(UNIT, wavy(UNIT))
    html = (report := study.report())._page()
    assert "could not be translated" in html and "const predict = null;" in html
    assert list(report._evidence[0].learning.counts) == [15, 30]  # one more fit, and no others


@pytest.mark.parametrize(
    "settings",
    [
        (1e9, 1e9 + 1),
        (-3e-20, 1e-20),
        {"low": 1e-9, "high": 7, "log": True},
        {"low": 3, "high": 10**6, "integer": True, "log": True},
        {"low": 0.1, "high": 0.7, "step": 0.2},
        {"levels": [30, 600, 7]},
        {"distribution": stats.cauchy()},
        {"distribution": stats.lognorm(1)},
    ],
)
def test_a_slider_stops_at_values_of_its_input_all_over_its_range(settings):
    each = input_of("x", settings)
    stops = sliders._stops(each)
    assert each.allows(stops).all() and (np.diff(stops) > 0).all()
    shares = each.cdf(stops)
    assert len(stops) == each.size or np.diff([0, *shares, 1]).max() < 0.06
