import json
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import rosen

import jaxsample as js
from jaxsample import catalog

pytestmark = pytest.mark.quick

# Computed with GALE, the code of Lämmle et al. (2023).
REFERENCE = json.loads((Path(__file__).parents[1] / "fixtures/problem_values.json").read_text())
# Computed with the uqtestfuns package, version 0.7.
UQ = json.loads((Path(__file__).parents[1] / "fixtures/uqtestfuns_values.json").read_text())


@pytest.mark.parametrize("name", REFERENCE)
def test_values_match_the_authors_code(name):
    problem = js.problems.get(name)
    low, high = problem.bounds.T
    x = low + np.array(REFERENCE[name]["unit_x"]) * (high - low)
    np.testing.assert_allclose(jax.jit(jax.vmap(problem))(x), REFERENCE[name]["y"], rtol=1e-9)


@pytest.mark.parametrize("name", UQ)
def test_values_match_uqtestfuns(name):
    x, expected = np.array(UQ[name]["x"]), np.array(UQ[name]["y"])
    if name == "franke":  # its variant squares 9y + 1 in the second term; Franke's own does not
        a, b = 9 * x.T + 1
        expected += 0.75 * np.exp(-(a**2) / 49) * (np.exp(-b / 10) - np.exp(-(b**2) / 10))
    np.testing.assert_allclose(jax.jit(jax.vmap(js.problems.get(name)))(x), expected)


@pytest.mark.parametrize(
    ("name", "x", "value"),
    [
        ("hartmann3", [0.114614, 0.555649, 0.852547], -3.86278),  # the known minima
        ("shekel4", [4.00075, 4.00059, 3.99966, 3.99951], -10.5364),
        ("shekel2", [4, 4], -10.5363),
        ("shekel_five4", [4.00004, 4.00013, 4.00004, 4.00013], -10.1532),
        ("shekel_five2", [4, 4], -10.1532),
        ("shekel_five3", [6, 6, 6], -(1 / 12.1 + 1 / 84.2 + 1 / 28.2 + 1 / 4.4 + 1 / 28.4)),
        ("modified_ishigami_unit", [1, 1], 3 * np.sin(1) * (1 + np.sin(1))),
        ("peaks", [0.2283, -1.6255], -6.5511),
        ("peaks_widest", [-0.0093, 1.5814], 8.1062),
        ("gramacy_lee6", [1 / 0.9 - 0.48, 0.5, 0.4, 0.3, 0.9, 0.1], np.exp(np.sin(1)) + 0.5),
        ("modified_ishigami", [np.pi / 2, np.pi / 2], 4 + np.pi**4 / 8),
    ],
)
def test_known_values(name, x, value):
    assert jax.jit(js.problems.get(name))(np.array(x)) == pytest.approx(value, abs=1e-4)


def test_each_seed_has_a_mixture_of_its_own():
    family, points = js.problems.get("gaussian_mixture"), js.designs.grid(30, 2)
    values = jax.jit(jax.vmap(lambda key: jax.vmap(family.instance(key))(points)))(
        jnp.stack([family.key(seed) for seed in range(50)])
    )
    assert values.min() >= 0 and values.max() < 5 and len(np.unique(values[:, 465])) == 50
    # Five bumps of mean height 1/2 and mean area 2π E[σ]², of which about 3/4 is inside the box.
    assert values.mean() == pytest.approx(5 * 0.5 * 2 * np.pi * 0.156**2 * 0.75, rel=0.15)


def test_the_catalog_lists_what_exists():
    assert catalog.PROBLEM_GROUPS["guess26"] == tuple(REFERENCE)
    assert {n: js.problems.get(n).dim for n in catalog.FIXED_PROBLEMS} == catalog.FIXED_PROBLEMS
    assert js.strategies.get("mmse+swarm") == js.strategies.Swarm(js.strategies.MMSE())
    assert {"GUESS", "LOLAVoronoi", "Repulsion", "Criterion"} < set(js.strategies.__all__)


def test_scalable_problems_take_any_dimension():
    x = np.linspace(-2, 3, 13)
    assert js.problems.get("rosenbrock13")(x) == pytest.approx(rosen(x))
    assert js.problems.get("ackley32")(np.zeros(32)) == pytest.approx(0, abs=1e-12)
    assert js.problems.get("schwefel5")(np.full(5, 420.9687)) == pytest.approx(0, abs=1e-3)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("brannin", "Did you mean 'branin'"),
        ("ackly7", "Did you mean 'ackley7'"),
        ("ackley", "needs a dimension"),
        ("rosenbrock1", "from 2 to"),
        (np.sum, "js.Problem"),
    ],
)
def test_unknown_names(name, message):
    with pytest.raises(js.InputError, match=message):
        js.problems.get(name)


@pytest.mark.parametrize(
    ("bounds", "message"),
    [
        ([(0, 1), (3, 2)], r"input 1 are \(3.0, 2.0\)"),
        ([(1, 1)], "low < high"),
        ([(0, np.inf)], "finite"),
        ([(np.nan, 1)], "finite"),
        ([0, 1], r"shape \(2,\)"),
        ([(0, 1), (2,)], "pair per input"),
    ],
)
def test_bad_bounds(bounds, message):
    with pytest.raises(js.InputError, match=message):
        js.Problem("mine", jnp.sum, bounds)


def test_wrong_shapes_and_untraceable_functions():
    with pytest.raises(js.InputError, match=r"shape \(2,\), not \(3,\)"):
        js.problems.get("branin")(np.zeros(3))
    with pytest.raises(js.InputError, match="one real number"):
        js.sweep(js.Problem("vector", lambda x: x, [(0, 1)] * 2), "guess")
    with pytest.raises(js.InputError, match=r"jax\.numpy"):
        js.sweep(js.Problem("numpy", lambda x: np.sin(x[0]), [(0, 1)]), "guess")
