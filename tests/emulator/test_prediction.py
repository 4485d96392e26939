import jax
import numpy as np
import pytest

import jaxsample as js
from jaxsample.emulator import programs
from jaxsample.emulator.prediction import Prediction

INPUTS = {"size": (0, 1), "metal": {"levels": [*"abc"]}, "coat": {"levels": [*"uvw"]}}
POINTS = [[0.3, "a", "u"], [0.4, "c", "v"], [0.5, "b", "w"], [0.6, "c", "w"]]
POSITIONS = np.array([[0.3, 0, 0], [0.4, 2, 1], [0.5, 1, 2], [0.6, 2, 2]])


class Plane(js.surrogates.Surrogate):
    def init(self, key, data):
        return None

    def fit(self, key, params, data):
        return params

    def posterior(self, params, data):
        return data.y @ data.x

    def predict(self, posterior, x):
        return x @ posterior / 10, x @ x


@pytest.fixture(scope="module")
def emulator():
    """The last level of each input has no run."""
    study = js.Study(INPUTS, outputs={"life": {"log": True}, "mass": {}}, surrogate=Plane())
    x = [[i / 8, "ab"[i % 2], "uv"[i // 2 % 2]] for i in range(8)]
    study.tell(x, [[1 + i % 2 + i / 8, 1e3 * (i // 2 % 2) + i] for i in range(8)])
    return study.emulator()


def test_a_point_is_predicted_alike_in_any_company(emulator):
    alone = np.concatenate([emulator.predict(point) for point in POINTS], axis=1)
    np.testing.assert_allclose(emulator.predict(POINTS), alone, 1e-12)


@pytest.mark.quick
def test_the_traced_prediction_is_that_of_predict(emulator):
    fitted, expected = emulator._fitted, emulator.predict(POINTS)
    with programs.precisely():
        prediction = Prediction.of(fitted, emulator._outputs, fitted.posteriors)
        found = jax.jit(jax.vmap(prediction.moments))(POSITIONS)
    np.testing.assert_allclose(found, expected, 1e-12)
    function = emulator.function()
    np.testing.assert_allclose(jax.jit(jax.vmap(function))(POSITIONS), expected[0], 1e-12)
    assert np.isfinite(jax.jit(jax.jacrev(function))(POSITIONS[3])).all()
