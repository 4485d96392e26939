"""Proposals are short to write, and still what the space asks for."""

import numpy as np
import pytest
from scipy import stats

import jaxsample as js

pytestmark = pytest.mark.quick


def asked(inputs, **settings):
    """From the first design, from the candidates, and from a large batch."""
    study = js.Study(inputs, **settings)
    return np.vstack([study.ask(8), study.ask(4), study.ask(40)])


@pytest.mark.parametrize(
    ("given", "low", "high"),
    [
        ((1e-5, 2.4e-5), 1e-5, 2.4e-5),
        ((-3e-120, -1e-120), -3e-120, -1e-120),
        ((-1e-4, 1e-4), -1e-4, 1e-4),
        ((1e9, 1e9 + 1e-3), 1e9, 1e9 + 1e-3),
        ((2e21, 3e21), 2e21, 3e21),
        ((np.pi * 1e-5, np.e * 1e-4), np.pi * 1e-5, np.e * 1e-4),
        ({"low": 1e-14, "high": 1e3, "log": True}, 1e-14, 1e3),
        ({"low": 1e-25, "high": 9e-23, "step": 1e-25}, 1e-25, 9e-23),
        ({"distribution": stats.lognorm(3, scale=1e-6)}, 0, 1e3),
        ({"distribution": stats.norm(-1e-5, 1e-9), "high": -1e-5}, -2e-5, -1e-5),
    ],
)
def test_values_fit_in_twenty_characters_and_stay_inside_and_distinct(given, low, high):
    x = asked({"a": given, "b": (0, 1)})
    assert max(len(repr(value)) for value in x.ravel().tolist()) <= 20
    assert low <= x[:, 0].min() and x[:, 0].max() <= high
    assert len(set(x[:, 0])) > (45 if "step" in given else 51)


def test_short_values_meet_the_constraints():
    inputs = {"a": (0, 1e-4), "b": (0, 1e-4)}
    x = asked(inputs, constraints=["0.37*a + 1.913*b == 1e-4"])
    np.testing.assert_allclose(x @ [0.37, 1.913], 1e-4, rtol=1e-12)
    assert max(len(repr(value)) for value in x.ravel().tolist()) <= 20
    assert np.all(asked(inputs, constraints=["a + b < 1e-6"]).sum(axis=1) < 1e-6)
