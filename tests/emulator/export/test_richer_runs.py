"""Exporting models of fidelities, of gradients, and of outputs with a size."""

import runpy

import numpy as np
import pytest
from exported import in_c, in_javascript
from helpers import central_differences, wavy

import jaxsample as js

X, POINTS = (np.random.default_rng(seed).random((20, 2)) for seed in (0, 1))
TIME = np.linspace(0, 4, 300)


def swing(x):
    return np.exp(-x[:, :1] * TIME) * np.cos((2 + x[:, 1:]) * TIME)


def exported(study, points, folder):
    """The module's `predict`, once all three languages have agreed with the study."""
    emulator = study.emulator()
    for name in ("model.py", "model.c"):
        emulator.export(folder / name)
    predict, flat = runpy.run_path(str(folder / "model.py"))["predict"], emulator._outputs.flat
    mean, _ = expected = np.array([*map(flat, study.predict(points))])
    x, close = emulator._points(points), {"rtol": 0, "atol": 1e-6 * np.ptp(mean)}
    np.testing.assert_allclose([*map(flat, predict(points))], expected, **close)
    np.testing.assert_allclose(in_c(folder / "model.c", x, mean.shape[1])[0], mean, **close)
    np.testing.assert_allclose(in_javascript(emulator._script(), x), expected, **close)
    return predict


@pytest.mark.parametrize("levels", [[0.1, 0.01], ["*/ rough", "fine"]], ids=["numbers", "names"])
def test_a_fidelity_may_be_left_out_and_has_only_its_levels(levels, tmp_path):
    inputs = {"a": (0, 1), "mesh": {"levels": levels, "cost": [0.1, 1]}, "b": (0, 1), "g": 9.81}
    study = js.Study(inputs, surrogate="kriging")
    x = [[a, levels[row % 3 == 0], b] for row, (a, b) in enumerate(X)]
    study.tell(x, wavy(X) + X[:, 0] * (np.arange(20) % 3 > 0))
    points = [[a, levels[row % 2], b] for row, (a, b) in enumerate(POINTS)]
    predict = exported(study, points, tmp_path)
    for form in (POINTS, {"a": 0.5, "b": 0.2}, [0.5, levels[0], 0.2, 9.81]):
        np.testing.assert_allclose(predict(form), study.predict(form), atol=1e-6, strict=True)
    with pytest.raises(ValueError, match=r"'mesh': 0\.05 is"):
        predict([0.5, 0.05, 0.5])
    assert in_c(tmp_path / "model.c", [[0.5, 0.05, 0.5, 9.81]], 1)[1] == [2]


def test_gradients(tmp_path):
    study = js.Study([(0, 1)] * 2, surrogate="kriging")
    study.tell(X[:14], wavy(X[:14]), gradient=central_differences(wavy, X[:14]))
    assert study.emulator()._fitted.data(0).gradient is not None
    exported(study, POINTS, tmp_path)


def test_a_curve(tmp_path):
    study = js.Study([(0, 1)] * 2, surrogate="kriging", outputs={"swing": {"size": 300}})
    study.tell(X, swing(X))
    assert exported(study, POINTS, tmp_path)(POINTS)[1].shape == (20, 300)
    assert "MODES_1**2" in (tmp_path / "model.py").read_text()
    some = in_javascript(study.emulator()._at([7, 200])._script(), POINTS)
    np.testing.assert_allclose(some, np.array(study.predict(POINTS))[..., [7, 200]], atol=1e-6)


def test_a_curve_beside_a_number_comes_by_name(tmp_path):
    outputs = {"peak": {"log": True}, "swing": {"size": 300}}
    study = js.Study([(0, 1)] * 2, surrogate="kriging", outputs=outputs)
    study.tell(X, {"peak": np.exp(wavy(X)), "swing": swing(X)})
    for part in exported(study, POINTS, tmp_path)(POINTS):
        assert {name: each.shape for name, each in part.items()} == {
            "peak": (20,),
            "swing": (20, 300),
        }
    assert 'y[1] to y[300] "swing", 300 values' in (tmp_path / "model.c").read_text()
