"""Constraints are parsed, checked and sampled, against closed forms and plain rejection."""

import itertools

import numpy as np
import pytest
from scipy import optimize, stats
from scipy.stats import qmc

import jaxsample as js
from jaxsample.spaces.space import Space

pytestmark = pytest.mark.quick

BOX = {"a": (0, 1), "b": (0, 1), "wall size": (0, 1), "g": 4, "alloy": {"levels": ["x", "y"]}}


def drawn(inputs, *constraints, n=4096):
    space = Space.of(inputs).constrained(constraints)
    x = np.vstack(list(space.population(n)))
    assert len(x) == n and space.allows(x).all()
    return x


def assert_alike(sample, law):
    assert stats.kstest(sample, law).statistic < 0.045


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a - 2*b <= 0", [((1, -2, 0), "<=", 0)]),
        ("(a + 1)/2 ≥ -(b − wall size)*3e-1", [((-0.5, -0.3, 0.3), "<=", 0.5)]),
        ("g*a = .5 + b/g", [((4, -0.25, 0), "==", 0.5)]),
        ("0.2<a+b<=1", [((-1, -1, 0), "<", -0.2), ((1, 1, 0), "<=", 1)]),
    ],
)
def test_parsing(text, expected):
    parsed = Space.of(BOX).constrained(text).polytope.constraints
    assert [(each.weights[:3], each.relation, each.bound) for each in parsed] == expected


@pytest.mark.parametrize(
    ("constraints", "message"),
    [
        (["a * b <= 1"], "not linear"),
        (["1 / a <= 1"], "not linear"),
        (["a**2 <= 1"], r"'\*\*' is out of place"),
        (["a != b"], "out of place"),
        (["a + b"], "ends too soon"),
        (["(a + b <= 1"], "out of place"),
        (["a + bb <= 1"], "Unknown input 'bb'"),
        (["__import__('os').getcwd() <= 1"], "Unknown input"),
        (["alloy <= 1"], "names for levels"),
        (["a / 0 <= 1"], "not finite"),
        (["(" * 3000 + "a"], "too long"),
        ([lambda x: True], "list of strings"),
        (["a + b >= 2.1"], "contradicts the inputs' bounds"),
        (["g <= 3"], "contradicts"),
        (["a < b", "a <= 0.9", "b < a"], "'a < b' and 'b < a' contradict each other"),
        (["a + b == 1", "a + b == 0.9"], "contradict each other"),
    ],
)
def test_constraints_that_are_refused(constraints, message):
    with pytest.raises(js.InputError, match=message):
        js.Study(BOX, constraints=constraints)


def test_steps_may_contradict_an_equality():
    grid = {"low": 0, "high": 1, "step": 0.25}
    with pytest.raises(js.InputError, match="bounds or steps"):
        js.Study({"a": grid, "b": {"levels": [0.1, 0.2, 0.7]}}, constraints=["a + b == 0.8"])


@pytest.mark.parametrize(("dim", "relation"), [(8, "<="), (8, "=="), (30, "==")])
def test_a_simplex_is_sampled_uniformly(dim, relation):
    x = drawn([(0, 1)] * dim, "+".join(f"x{i}" for i in range(dim)) + f" {relation} 1")
    for column in (0, dim - 1):
        assert_alike(x[:, column], stats.beta(1, dim - (relation == "==")).cdf)
    if relation == "==":
        np.testing.assert_allclose(x.sum(axis=1), 1, atol=1e-13)
    else:
        assert_alike(x.sum(axis=1), stats.beta(dim, 1).cdf)


def test_ordered_inputs_are_order_statistics():
    x = drawn([(0, 1)] * 7, " <= ".join(f"x{i}" for i in range(7)))
    for rank in (0, 3, 6):
        assert_alike(x[:, rank], stats.beta(rank + 1, 7 - rank).cdf)


@pytest.mark.parametrize("width", [1e-6, 0])
def test_a_thin_or_flat_band_is_covered(width):
    x = drawn([(0, 1), (0, 1e6), (0, 1)], "x0 - x1/1e6 >= 0", f"x0 - x1/1e6 <= {width}")
    assert_alike(x[:, 0], stats.uniform.cdf)


def test_distributions_are_conditioned_on_an_equality():
    x = drawn([stats.norm(0, 1), stats.norm(1, 2)], "x0 + x1 == 3")
    assert_alike(x[:, 0], stats.norm(2 / 5, np.sqrt(4 / 5)).cdf)


def test_mixed_kinds_agree_with_rejection():
    inputs = [
        {"low": 0.01, "high": 1, "log": True},
        {"low": 0, "high": 1, "step": 0.1},
        {"levels": [0.1, 0.15, 0.6]},
        (0, 1),
    ]
    x = drawn(inputs, "x0 + x1 + x2 + x3 <= 0.7", "x0 > x1")
    every = Space.of(inputs).spread(np.random.default_rng(0).random((500_000, 4)))
    kept = every[(every.sum(axis=1) <= 0.7) & (every[:, 0] > every[:, 1])]
    for column in range(4):
        assert_alike(x[:, column], kept[:, column])


def test_a_small_region_with_many_faces_agrees_with_rejection():
    rng = np.random.default_rng(0)
    faces = rng.normal(size=(30, 5)).round(3)
    texts = ["+".join(f"{a}*x{i}" for i, a in enumerate(face)) + "<= 1" for face in faces]
    x, every = drawn([(-100, 100)] * 5, *texts), rng.random((300_000, 5))
    box = [
        [optimize.linprog(s * e, faces, np.ones(30), bounds=(None, None)).x @ e for e in np.eye(5)]
        for s in (1, -1)
    ]
    every = qmc.scale(every, *box)
    kept = every[np.all(every @ faces.T <= 1, axis=1)]
    for column in range(5):
        assert_alike(x[:, column], kept[:, column])


def test_a_mixture_in_steps_stays_on_its_grid():
    inputs = [{"low": 0, "high": 1, "step": 0.01}] * 6
    x = drawn(inputs, "x0 + x1 + x2 + x3 + x4 + x5 == 1")
    np.testing.assert_array_equal(x, x.round(2))
    assert np.abs(x.mean(axis=0) - 1 / 6).max() < 0.015 and len(np.unique(x, axis=0)) > 4000


def test_few_points_in_a_large_grid_are_all_found():
    inputs = [{"low": 0, "high": 1, "step": 0.25}] * 9
    space = Space.of(inputs).constrained(["+".join(f"x{i}" for i in range(9)) + "== 1", "x0 < x1"])
    shares = (
        np.bincount(c, minlength=9) for c in itertools.combinations_with_replacement(range(9), 4)
    )
    assert sorted(map(tuple, space.everything)) == sorted(
        tuple(s / 4) for s in shares if s[0] < s[1]
    )
