"""What a report says in plain words, the evidence for it, and the summaries for notebooks."""

import jax.numpy as jnp
import numpy as np
import pytest
from helpers import central_differences, wavy
from scipy.spatial import KDTree
from scipy.stats import qmc

import jaxsample as js
from jaxsample.emulator import learning, programs, training
from jaxsample.emulator.learning import Learning

UNIT = qmc.Sobol(2, rng=0).random(64)
NOISE = np.random.default_rng(0).normal(size=64)


def study_of(y, x=UNIT, std=None, **settings):
    study = js.Study({"<b>a_": (0, 1), "b": (0, 1)}, surrogate="kriging", **settings)
    study.tell(x[: len(y)], y, std)
    return study


def answers(study):
    return study.report()._findings[0].answers


def learnt(study):
    emulator = study.emulator()
    return Learning.of_each(emulator._fitted, emulator._outputs)[0]


@pytest.fixture(scope="module")
def smooth():
    return study_of(100 * wavy(UNIT[:24]))


@pytest.mark.quick
def test_a_smooth_function_is_accurate_and_gains_from_more_runs(smooth):
    accuracy, outlook, influence = answers(smooth)
    actual, predicted, _ = smooth.emulator().cross_validate()
    assert accuracy.verdict in ("Accurate.", "Very accurate.")
    assert f"off by {np.sqrt(np.mean((actual - predicted) ** 2)):.3g} " in accuracy.reasons
    assert f"at run {np.abs(actual - predicted).argmax()}" in accuracy.reasons
    assert outlook.verdict.startswith("Yes") and influence.verdict == "Mostly <b>a_."
    assert not smooth.report()._evidence[0].suspicious.any()


def test_the_error_with_fewer_runs_is_that_of_a_model_given_only_those(smooth):
    fitted, (count, error) = smooth.emulator()._fitted, learnt(smooth).half
    subsets = learning._subsets(np.arange(24), 64, 1)
    subsets = next(each for each in subsets if each[0].sum() == count)
    # The points are numbered in their sorted order.
    runs, squares = sorted(fitted.runs, key=lambda run: run.x), np.full((len(subsets), 24), np.nan)
    for kept, own in zip(subsets, squares, strict=True):
        for row in (rows := np.flatnonzero(kept)):
            others = [runs[other] for other in rows if other != row]
            model = fitted.given(others)
            own[row] = (model.means(np.array([runs[row].x])).item() - runs[row].y[0]) ** 2
    assert count == 12 and error == pytest.approx(np.sqrt(np.nanmean(squares, 0).mean()), rel=1e-3)


def test_error_against_runs_neither_trains_nor_compiles(smooth, compilations, monkeypatch):
    smooth.report()
    compilations.clear()
    monkeypatch.setattr(programs, "refine", None)
    assert len(learnt(smooth).counts) == 6 and not compilations


class Cheat(js.surrogates.Surrogate):
    """An "ensemble" whose parameters are the runs that it learnt: it repeats the nearest."""

    def init(self, key, data):
        return data

    def fit(self, key, params, data):
        return data

    def posterior(self, params, data):
        return params

    def predict(self, data, x):
        distances = jnp.where(data.mask, jnp.sum((data.x - x) ** 2, axis=1), jnp.inf)
        return data.y[distances.argmin()], distances.min()

    def ensemble_share(self, posterior):
        return 1.0


def test_an_ensemble_is_fitted_again_on_a_quarter_and_on_half_of_the_runs():
    study = js.Study([(0, 1), (0, 1)], "mmse", Cheat())
    study.tell(x := UNIT[:24], y := wavy(x))
    fitted = study.emulator()._fitted
    predictions = dict(learning._with_fewer_runs(fitted))
    assert sorted(predictions) == [6, 12]
    for count, predicted in predictions.items():
        kept = next(learning._one_subset(learning.repeats(fitted), count))
        nearest = KDTree(x[kept]).query(x[~kept])[1]
        np.testing.assert_allclose(predicted[0, ~kept, 0], y[kept][nearest])


def test_the_order_of_a_tables_rows_does_not_matter(smooth):
    order = np.argsort(UNIT[:24, 0])
    ordered = study_of(smooth.y[order], UNIT[order])
    np.testing.assert_allclose(learnt(ordered).errors, learnt(smooth).errors, rtol=1e-4)


@pytest.mark.parametrize("known_from", ["the fit", "std", "repeats"])
def test_noise_is_measured_and_more_runs_are_not_promised(known_from):
    x = np.tile(UNIT[:32], (2, 1)) if known_from == "repeats" else UNIT
    y = 1000 * (x.sum(axis=1) + 0.1 * NOISE)
    study = study_of(y, x, 100 if known_from == "std" else None, noise=known_from != "std")
    found = learnt(study)
    assert found.smoothed == pytest.approx(100, rel=0.25)
    assert found.noise == pytest.approx(0 if known_from == "the fit" else 100, rel=0.25)
    assert answers(study)[1].verdict.startswith("Only a little")


def test_nothing_is_claimed_without_evidence():
    accuracy, outlook, influence = answers(study_of(NOISE))
    assert accuracy.verdict == "Poor." and not outlook.verdict.startswith(("Yes", "Probably"))
    assert influence.verdict.startswith(("Perhaps", "None"))
    for count in (2, 8):
        accuracy, outlook, _ = answers(study_of(wavy(UNIT[:count])))
        assert accuracy.verdict == "Too early to say." and "too few" in outlook.verdict
    assert answers(study_of(np.full(20, 7.5)))[0].reasons == "Every result is 7.5."


def test_an_idle_input_is_named_and_a_logarithms_error_is_relative():
    y = np.exp(8 * UNIT[:, 1] + 0.05 * NOISE)
    accuracy, _, influence = answers(study_of(y, outputs={"y": {"log": True}}, noise=True))
    assert float(accuracy.reasons.split("off by ")[1].split("%")[0]) == pytest.approx(5, rel=0.25)
    assert influence.verdict == "Mostly b." and "Below 1%: <b>a_." in influence.reasons


def test_only_runs_at_the_target_fidelity_are_judged():
    inputs = {"a": (0, 1), "b": (0, 1), "mesh": {"levels": [30, 600], "cost": [0.05, 1]}}
    study = js.Study(inputs, surrogate="kriging")
    study.tell(np.c_[UNIT[:40], np.full(40, 30)], 50 + wavy(UNIT[:40]))
    assert answers(study)[0].verdict == "Too early to say."
    assert "nan" not in " ".join(map(" ".join, answers(study)))

    study.tell(np.c_[UNIT[30:42], np.full(12, 600)], y := 2 * wavy(UNIT[30:42]) + UNIT[30:42, 1])
    accuracy, _, influence = answers(study)
    errors = y - study.emulator().cross_validate()[1][40:]
    assert f"off by {np.sqrt(np.mean(errors**2)):.3g} " in accuracy.reasons
    assert f"to {y.max():.3g};" in accuracy.reasons and "the 12 runs" in accuracy.reasons
    assert "at a cost of 14>" in repr(study)
    assert "mesh" not in influence.reasons and np.isfinite(learnt(study).errors).all()


@pytest.mark.filterwarnings("ignore:The gradients of")
def test_gradients_of_the_wrong_sign_are_reported():
    x = UNIT[:24]
    study = js.Study([(0, 1), (0, 1)], "farthest", "kriging")
    study.tell(x, wavy(x), gradient=-central_differences(wavy, x))
    report = study.report()
    assert "wrong sign" in str(report) and "wrong sign" in report._page()
    assert report._evidence[0].runs == list(range(24))


def test_of_very_many_outputs_the_worst_are_shown():
    y = np.outer(wavy(UNIT[:24]), np.arange(1, 71))
    y[:, 66] = NOISE[:24]
    report = study_of(y).report()
    names = [each.name for each in report._evidence]
    assert len(names) == 50 and {"y0", "y66"} <= set(names) and len(report.accuracy) == 70
    assert report._findings[names.index("y66")].answers[0].verdict == "Poor."


def test_a_wrong_result_of_ordinary_size_is_suspicious():
    y = wavy(UNIT) + 0.01 * NOISE
    y[20] += 0.7
    evidence = study_of(y, noise=True).report()._evidence[0]
    assert not evidence.wild.any() and list(np.flatnonzero(evidence.suspicious)) == [20]


@pytest.mark.quick
def test_the_terminal_gets_no_escapes():
    study = study_of(wavy(UNIT[:24]))
    study.fail([0.5, 0.5], "\x1b[31m*mesh*\x1b[0m\x07 [3]")
    report = study.report()
    assert "| <b>a_ " in str(report) and "| *mesh* [3] |" in str(report)
    assert "\\" not in str(report) and r"\<b\>a\_" in report._repr_markdown_()


@pytest.mark.quick
def test_showing_a_study_fits_nothing(compilations, monkeypatch):
    monkeypatch.setattr(training.Trainer, "fit", None)
    study = js.Study({"<b>gap": (0, 1), "n": {"levels": ["x", "y"]}})
    assert "0 results" in repr(study) and "0 to 1" in study._repr_html_()
    study.tell([[0.1, "x"], [0.7, "y"]], [3.0, 5.0])
    study.fail([0.5, "x"], "<i>no mesh")
    assert repr(study) == "<Study: '<b>gap' and 'n' → 'y'; 2 results, 1 failed, 0 pending>"
    html = study._repr_html_()
    assert "&lt;b&gt;gap" in html and "&lt;i&gt;no mesh" in html and "3 to 5" in html
    assert "<b>" not in html and not compilations


@pytest.mark.quick
def test_a_notebook_shows_the_accuracy_of_the_present_fit_only():
    study = study_of(wavy(UNIT[:24]))
    emulator = study.emulator()
    assert "Kriging, fitted to 24 runs" in repr(emulator)
    shown = emulator._repr_html_()
    error = f">{study.report().accuracy['rmse'].item():.3g}<"
    assert error in shown and error in study._repr_html_()
    study.tell(UNIT[24], wavy(UNIT[24]))
    assert "cross-validated" not in study._repr_html_()


def test_the_command_prints_plain_text_and_writes_the_page(cli_here, tmp_path):
    (tmp_path / "space.toml").write_text(
        'outputs = ["y_"]\n[inputs]\n"<b>gap" = {low = 0, high = 1}\nb = {low = 0, high = 1}\n'
    )
    rows = np.c_[UNIT[:24], wavy(UNIT[:24])]
    np.savetxt(tmp_path / "runs.csv", rows, delimiter=",", header="<b>gap,b,y_", comments="")
    printed = cli_here("report", "space.toml", "runs.csv", "--surrogate", "kriging").stdout
    assert "Mostly <b>gap." in printed and r"\<" not in printed and r"y\_" not in printed
    assert "Mostly &lt;b&gt;gap." in (tmp_path / "report/report.html").read_text("utf-8")
    assert r"Mostly \<b\>gap." in (tmp_path / "report/report.md").read_text("utf-8")
