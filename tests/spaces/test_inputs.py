"""The kinds of input, and what each must do. Nothing here needs a surrogate."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxsample as js
from jaxsample.spaces.arguments import as_points
from jaxsample.spaces.inputs.reading import input_of
from jaxsample.spaces.space import Space
from jaxsample.spaces.transform import InputTransform

pytestmark = pytest.mark.quick

KINDS = {
    "range": (-2, 5),
    "log": {"low": 1e-3, "high": 10, "log": True},
    "integer": {"low": 1, "high": 40, "integer": True, "log": True},
    "steps": {"low": 0.1, "high": 0.75, "step": 0.1},
    "sizes": {"levels": [8, 2.5, 4]},
    "names": {"levels": ["steel", "brass", "tin"], "exclude": ["brass"]},
    "normal": {"distribution": stats.norm(2, 1.5)},
    "cut": {"distribution": "norm", "loc": 2, "low": 1, "high": 2.5},
    "lognormal": stats.lognorm(1.5, scale=3),
    "heavy": {"distribution": "cauchy(1, 2)"},
}
UNIFORM = (np.arange(20_000) + 0.5) / 20_000


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_agrees_with_itself(kind):
    each = input_of("a", KINDS[kind])
    assert input_of("a", json.loads(json.dumps(each.as_json(), allow_nan=False))) == each
    values = each.spread(UNIFORM)
    assert each.allows(values).all()
    assert np.isfinite(each.spread(np.array([0.0, 1.0]))).all()
    np.testing.assert_array_equal(each.snap(values), values)
    probes = np.unique(values[1000::2000])
    np.testing.assert_allclose(each.cdf(probes), np.mean(values <= probes[:, None], 1), atol=1e-4)
    if np.isfinite(each.size):
        np.testing.assert_array_equal(np.unique(values), each.values())
        expected = np.mean(values == probes[:, None], axis=1)
    else:
        expected = (each.cdf(probes * (1 + 1e-6)) - each.cdf(probes)) / (1e-6 * probes)
    np.testing.assert_allclose(each.density(probes), expected, rtol=1e-4, atol=1e-4)

    transform = InputTransform((each.part_for(values),))
    assert InputTransform.from_json(json.loads(json.dumps(transform.as_json()))) == transform
    unit = transform.to_unit(values[:, None])
    assert unit.min() > -1e-9 and unit.max() < 1 + 1e-9
    np.testing.assert_allclose(transform.from_unit(unit)[:, 0], values, atol=1e-9)
    if kind != "names":
        rise = (
            np.diff(transform.to_unit(probes[:, None, None] + [[0], [1e-8]])[..., 0])[:, 0] / 1e-8
        )
        slopes = transform.pull_back(probes[:, None], np.ones((len(probes), 1)))
        np.testing.assert_allclose(slopes[:, 0], rise, rtol=1e-4)


@pytest.mark.parametrize(
    "given",
    [
        stats.norm(2, scale=1.5),
        stats.Normal(mu=2, sigma=1.5),
        {"distribution": "norm(2, scale=1.5)"},
        {"distribution": "normal", "mean": 2, "std": 1.5},
        {"distribution": {"name": "norm", "loc": 2, "scale": 1.5}},
    ],
)
def test_ways_to_give_a_distribution(given):
    assert input_of("a", given).as_json() == {"distribution": "norm", "loc": 2, "scale": 1.5}


def test_bounds_truncate_a_distribution():
    expected = stats.truncnorm(-1, 0.5, loc=2).ppf(UNIFORM)
    np.testing.assert_allclose(input_of("a", KINDS["cut"]).spread(UNIFORM), expected)


def test_values_are_written_as_a_person_would():
    inputs = {name: KINDS[name] for name in ("steps", "sizes", "names", "integer")}
    space = Space.of(inputs | {"even": {"low": 10, "high": 20, "step": 2}, "g": 9.81, "n": (3, 3)})
    written = [repr(space.plain(x)) for x in space.spread(np.tile([[0.4], [1.0]], space.dim))]
    assert written == ["[0.3, 4, 'steel', 3, 14, 9.81, 3]", "[0.7, 8, 'tin', 40, 20, 9.81, 3]"]


def test_ways_to_give_a_point():
    space = Space.of({"alloy": {"levels": ["steel", "007"]}, "g": 9.81, "t": (0, 5)})
    frame = pd.DataFrame({"t": [1, 2], "alloy": ["007", "Steel"]})
    for given in (
        frame,
        frame.astype({"alloy": "category"}).assign(g=9.81),
        frame.to_dict("records"),
        frame.to_dict("list"),
        [["007", 9.81, 1], ["steel", 9.81, 2]],
        np.array([["007", 1], ["steel", 2]]),
        [(7, 1), ("steel", 2)],
    ):
        np.testing.assert_array_equal(as_points(given, space), [[1, 9.81, 1], [0, 9.81, 2]])
    np.testing.assert_array_equal(as_points(frame.iloc[1], space), [[0, 9.81, 2]])


@pytest.mark.parametrize(
    ("point", "message"),
    [
        (["steal", 0.3, 4, 9.81], "Did you mean 'steel'"),
        ([0, 0.3, 4, 9.81], "'names' is 0; give one of"),
        (["brass", 0.3, 4, 9.81], "brass is excluded"),
        (["tin", 0.35, 4, 9.81], "not 0.1 plus a multiple of 0.1"),
        (["tin", 0.3, 5, 9.81], r"not among the levels \[2.5, 4, 8\]"),
        (["tin", 0.3, 4, 9.8], "not its fixed value"),
        (["tin", "thick", 4, 9.81], "'steps'.*real numbers"),
        (["tin", 0.3], "shape"),
    ],
)
def test_points_that_are_refused(point, message):
    study = js.Study({name: KINDS[name] for name in ("names", "steps", "sizes")} | {"g": 9.81})
    with pytest.raises(js.InputError, match=message):
        study.tell(point, 1)
    study.tell(["tin", np.float32(0.3), 4, np.float32(9.81)], 1)
    assert study.x.tolist() == [["tin", 0.3, 4, 9.81]]


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (["steel", "brass"], "under `levels`"),
        ({"levels": []}, "0 levels"),
        ({"levels": "steel"}, "give a list"),
        ({"levels": ["a", "b", "a"]}, "'a' twice"),
        ({"levels": ["a", 1]}, "only strings"),
        ({"levels": [1, np.nan]}, "finite"),
        ({"levels": ["a", "b\n"]}, "short name"),
        ({"levels": [1, 2], "low": 1}, "no `low`"),
        ({"levels": ["a", "b"], "exclude": ["c"]}, "Unknown level"),
        ({"levels": [30, 600], "cost": [0.05]}, "above 0 for each"),
        ({"low": 0, "high": 1, "step": 0}, "above 0"),
        ({"low": 0, "high": 1, "step": 2}, "one value"),
        (np.inf, "finite"),
        ({"distribution": "nrom"}, "Did you mean 'norm'"),
        ({"distribution": "__import__('os')"}, "Unknown distribution"),
        ({"distribution": "lognorm"}, r"lacks \['s'\]"),
        ({"distribution": "norm", "scal": 1}, "Did you mean 'scale'"),
        ({"distribution": stats.norm(0, -1)}, "does not take"),
        ({"distribution": stats.norm([0, 1])}, "one number"),
        ({"distribution": stats.poisson(3)}, "discrete"),
        ({"distribution": stats.rv_histogram(([1, 2], [0, 1, 2]))}, "SciPy's own"),
        ({"distribution": stats.expon(), "high": -1}, "no probability"),
    ],
)
def test_descriptions_that_are_refused(given, message):
    with pytest.raises(js.InputError, match=message):
        js.Study({"a": given, "b": (0, 1)})
