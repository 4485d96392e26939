import numpy as np
import pytest

import jaxsample as js
from jaxsample.spaces.space import Space

pytestmark = pytest.mark.quick


@pytest.mark.parametrize("seed", range(20))
def test_log_inputs_never_round_to_outside_their_bounds(seed):
    rng = np.random.default_rng(seed)
    low, high = np.sort(10 ** rng.uniform(-9, 9, 2))
    space = Space.of({"a": {"low": low, "high": high, "log": True}})
    unit = np.array([0, 1e-17, *rng.random(5), 1 - 1e-16, 1])[:, None]
    x = space.transform.from_unit(unit)
    assert (x[0], x[-1]) == (low, high) and x.min() >= low and x.max() <= high
    np.testing.assert_allclose(x, low * (high / low) ** unit, rtol=1e-12)
    np.testing.assert_allclose(space.to_unit(x), unit, atol=1e-12)


def test_every_integer_gets_an_equal_share():
    space = Space.of({"n": {"low": -1, "high": 2, "integer": True}})
    values, counts = np.unique(space.spread(np.arange(0.5, 400)[:, None] / 400), return_counts=True)
    assert (list(values), list(counts)) == ([-1, 0, 1, 2], [100] * 4)


@pytest.mark.parametrize(
    ("inputs", "message"),
    [
        ([(0, 1), (5, 2)], r"'x1' are \(5.0, 2.0\)"),
        ([(0, np.inf)], "finite"),
        ([0, 1], "two numbers"),
        ([], "0 inputs"),
        ([(0, 1)] * 51, "from 1 to 50"),
        ({"a": {"low": 0, "high": 1, "log": True}}, "low > 0"),
        ({"a": {"low": 0.5, "high": 4, "integer": True}}, "whole numbers"),
        ({"a": {"low": 1, "high": 4, "integr": True}}, "Did you mean 'integer'"),
        ({"a": {"low": 1, "high": 4, "log": "no"}}, "true or false"),
    ],
)
def test_bad_inputs(inputs, message):
    with pytest.raises(js.InputError, match=message):
        js.Study(inputs)
