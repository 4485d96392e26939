"""What users tell a study: labelled, rounded, wrong, or corrected. Nothing here needs a fit."""

import warnings

import numpy as np
import pandas as pd
import pytest

import jaxsample as js
from jaxsample.sklearn import Regressor
from jaxsample.spaces.space import Space
from jaxsample.study.records.table_ledger import TableLedger

pytestmark = pytest.mark.quick

X = np.random.default_rng(0).random((20, 2))
Y = X[:, 0] + X[:, 1] ** 2
FRAME = pd.DataFrame({"a": X[:, 0], "b": X[:, 1], "y": Y})
SQUARE = {"a": (0, 1), "b": (0, 1)}


@pytest.fixture
def study(tmp_path):
    return js.Study(SQUARE, outputs="y", path=tmp_path / "study")


def reopened(study):
    return js.Study.load(study._ledger.path)


@pytest.mark.parametrize(
    ("x", "y"),
    [
        (FRAME[["b", "a"]].set_axis(["B [mm]", " A (m/s)"], axis=1), Y),
        (FRAME.rename(columns=str.upper), FRAME.rename(columns={"y": "Y (Pa)"})),
        (FRAME[["a", "b"]], FRAME["y"].sample(frac=1, random_state=0)),
        (FRAME[["a", "b"]], FRAME.sample(frac=1, random_state=0)),
        ({"B": FRAME["b"][::-1], "A": FRAME["a"]}, {"y": FRAME["y"].sample(frac=1)}),
        ([row[["b", "a"]] for _, row in FRAME.iterrows()], Y),
        (pd.DataFrame(X, index=range(100, 120)), pd.Series(Y)),
    ],
    ids=range(7),
)
def test_labels_decide_and_not_positions(study, x, y):
    study.tell(x, y)
    np.testing.assert_array_equal(study.x, X)
    np.testing.assert_array_equal(study.y, Y)


@pytest.mark.parametrize(
    ("x", "y", "message"),
    [
        (FRAME.set_axis(["p", "q", "y"], axis=1)[["p", "q"]], Y, "no column 'a'"),
        (FRAME.set_axis(["A", "A [m]", "c"], axis=1), Y, "no column 'b'"),
        (FRAME.set_axis(["a", "a", "b"], axis=1), Y, "ambiguous"),
        (FRAME[::-1], pd.Series(Y), "to_numpy"),
        (FRAME[5:15], FRAME["y"][6:16], "labelled"),
    ],
    ids=range(5),
)
def test_doubtful_labels_are_refused(study, x, y, message):
    with pytest.raises(js.InputError, match=message):
        study.tell(x, y)
    assert study.runs.empty


def test_labels_that_a_study_has_no_names_for_are_not_dropped_silently():
    study = js.Study([(0, 1)] * 2)
    with pytest.warns(UserWarning, match="read by position"):
        study.tell(FRAME[["a", "b"]], Y)
    np.testing.assert_array_equal(study.x, X)


def test_predictions_and_the_regressor_follow_labels_too(study):
    study.tell(X, Y)
    swapped = pd.DataFrame({"B [mm]": [0.2], "A": [0.9]})
    np.testing.assert_allclose(study.predict(swapped)[0], 0.94, atol=1e-3)
    model = Regressor().fit(FRAME[["a", "b"]], FRAME["y"].sample(frac=1, random_state=0))
    np.testing.assert_allclose(model.predict(FRAME[["a", "b"]]), Y, atol=1e-3)


class Variable:
    """As netCDF's, which gives a masked array when it is converted."""

    def __array__(self, dtype=None, copy=None):
        return MASKED


MASKED = np.ma.array([[1.0, -999.0], [3.0, 4.0]], mask=[[0, 1], [0, 0]])


@pytest.mark.parametrize(
    "y",
    [
        MASKED.astype(int),
        list(MASKED),
        tuple(map(list, MASKED)),
        {"u": MASKED[:, 0], "v": MASKED[:, 1]},
        {"u": [1, 3], "v": list(MASKED[:, 1])},
        [dict(zip("uv", row, strict=True)) for row in MASKED],
        pd.Series(list(MASKED)).to_numpy(),
        Variable(),
    ],
    ids=["whole", "rows", "cells", "columns", "listed", "records", "objects", "variable"],
)
def test_a_mask_holds_however_it_is_nested(y):
    study = js.Study(SQUARE, outputs=["u", "v"])
    study.tell(X[:2], y)
    np.testing.assert_array_equal(study.runs[["u", "v"]], [[1, np.nan], [3, 4]])


def test_masks_hold_in_curves_points_and_what_a_simulator_returns():
    curves = js.Study(SQUARE, outputs={"c": {"size": 2}, "m": {}})
    curves.tell(X[:2], [{"c": row, "m": 7} for row in MASKED])
    assert list(curves.runs["status"]) == ["failed", "ok"]
    with pytest.raises(js.InputError, match="not finite"):
        curves.fail(list(MASKED / 5))
    study = js.Study(SQUARE, outputs=["u", "v"])
    study.run(lambda x: tuple(MASKED[0]), 1, progress=False)
    np.testing.assert_array_equal(study.runs[["u", "v"]], [[1, np.nan]])


def test_a_masked_value_is_a_failure(study):
    study.tell(X[:2], np.ma.masked_equal([1.0, -999.0], -999))
    assert list(study.runs["status"]) == ["ok", "failed"]


@pytest.mark.parametrize("wrong", [-999, 999, 1e6, 1e30, -60])
@pytest.mark.parametrize("rows", [[7], [7, 8, 15]])
def test_a_wild_value_is_named(study, wrong, rows):
    y = Y.copy()
    y[rows] = wrong
    with pytest.warns(UserWarning, match="Run 7, at .*discard") as caught:
        study.tell(X, y)
    assert f"y = {wrong:.12g};" in str(caught[0].message) and repr(X[7, 0].item()) in str(caught[0])
    assert str(caught[0].message).count("Run ") == len(rows)


def test_it_is_named_again_with_the_model_that_it_ruins(study):
    with pytest.warns(UserWarning):
        study.tell(X, np.r_[-999, Y[1:]])
    with pytest.warns(UserWarning, match="-999"):
        assert "Run 0, at" in repr(study.report())
    study.discard(X[0])
    with warnings.catch_warnings(action="error"):
        np.testing.assert_allclose(study.predict([0.5, 0.5])[0], 0.75, atol=1e-3)


def test_heavy_tails_steps_and_peaks_seldom_raise_an_alarm():
    shapes = [
        lambda x: 10 ** (8 * x[:, 0]),
        lambda x: np.exp(-200 * np.sum((x - 0.5) ** 2, axis=1)),
        lambda x: 1000.0 * (x[:, 0] > 0.6) + x[:, 1],
        lambda x: np.maximum(x[:, 0] - 0.9, 0),
        lambda x: 1 / (0.01 + x[:, 0] ** 2),
    ]
    with warnings.catch_warnings(record=True, action="always") as caught:
        for seed in range(40):
            x = np.random.default_rng(seed).random((20, 2))
            for shape in shapes:
                js.Study(SQUARE).tell(x, shape(x))
    assert len(caught) <= 0.05 * 40 * len(shapes)


def test_discarding_and_failing_take_a_value_out_for_good(study):
    study.tell(X[:4], Y[:4])
    study.tell(X[0], 5.0)
    study.discard(X[0], 5.0)
    study.discard(X[1].round(6))
    study.fail(X[2], "it had not converged")
    study.fail(X[3] + 4e-4, "another run")
    for each in (study, reopened(study)):
        np.testing.assert_array_equal(each.y, Y[[0, 3]])
        assert list(each.runs["status"]) == ["ok", "ok", "failed", "failed"]
    with pytest.raises(js.InputError, match=r"no run at \[0.5, 0.5\]"):
        study.discard([X[0], (0.5, 0.5)])
    assert len(study.y) == 2


def test_a_corrected_table_replaces_its_rows(study, tmp_path):
    table = FRAME.copy()
    table.loc[3, "y"], table.loc[5, "a"], table.loc[6, "y"] = 3.0, 0.999, np.nan
    table.to_csv(tmp_path / "runs.csv", index=False, na_rep="failed")
    study.tell_table(tmp_path / "runs.csv")
    study.discard(X[19])
    for name in ("runs.csv", "renamed.csv"):
        FRAME.to_csv(tmp_path / name, index=False)
        (study := reopened(study)).tell_table(tmp_path / name)
        np.testing.assert_array_equal(study.runs[["a", "b", "y"]], FRAME[:19])
    FRAME[:19].assign(y=2 * Y[:19]).to_csv(tmp_path / "runs.csv", float_format="%.9g")
    study.tell_table(tmp_path / "runs.csv")
    np.testing.assert_allclose(study.y, 2 * Y[:19])


def test_repeats_are_not_taken_for_corrections(study, tmp_path):
    FRAME.to_csv(tmp_path / "monday.csv")
    FRAME.assign(y=Y + 0.01).to_csv(tmp_path / "tuesday.csv")
    for name in ("monday.csv", "tuesday.csv", "monday.csv"):
        study.tell_table(tmp_path / name)
    pd.concat([FRAME, FRAME[:1].assign(y=0.5)]).to_csv(tmp_path / "monday.csv")
    study.tell_table(tmp_path / "monday.csv")
    np.testing.assert_array_equal(study.y, [*Y, *(Y + 0.01), 0.5])


@pytest.mark.parametrize(
    "rounded",
    [lambda x: x.round(2), lambda x: np.floor(100 * x) / 100, lambda x: np.round(20 * x) / 20],
)
def test_a_rounded_result_settles_its_point(study, rounded):
    x = study.ask(8)
    study.tell(rounded(x)[::-1], np.arange(8))
    assert len(study.pending) == 0
    np.testing.assert_array_equal(study.x, rounded(x))


def test_a_rounded_point_is_not_proposed_again(study):
    for _ in range(12):  # with equal results, it goes on filling the space
        study.tell(study.ask().round(2), 1.0)
    assert len(np.unique(study.x, axis=0)) == 12


def test_another_point_nearby_settles_nothing(study):
    x = study.ask(4)
    study.tell(np.clip(x + 0.004, 0, 1), np.arange(4))
    np.testing.assert_array_equal(study.pending, x)


def test_a_rounded_row_further_down_settles_a_pending_one(study, tmp_path):
    (tmp_path / "runs.csv").write_text("a,b,y\n0.4371,0.2,\n0.72,0.5,\n0.44,0.2,1\n0.7,0.5,2\n")
    ledger = TableLedger(tmp_path / "runs.csv", Space.of(SQUARE), ("y",))
    assert [run.x for run in ledger.runs() if run.status == "pending"] == [(0.72, 0.5)]
    study.tell_table(tmp_path / "runs.csv")
    assert study.pending.tolist() == [[0.72, 0.5]] and list(study.y) == [1, 2]


def test_numpy_booleans_are_booleans():
    study = js.Study({"a": {"low": 1, "high": 2, "log": np.True_}}, noise=np.True_)
    assert study._proposer.surrogate.learn_noise is True
