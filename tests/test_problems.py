import json
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import rosen

import jaxsample as js
from jaxsample import catalog

# Computed with GALE, the code of Lämmle et al. (2023).
REFERENCE = json.loads((Path(__file__).parent / "fixtures/problem_values.json").read_text())


@pytest.mark.parametrize("name", REFERENCE)
def test_values_match_the_authors_code(name):
    problem = js.problems.get(name)
    low, high = problem.bounds.T
    x = low + np.array(REFERENCE[name]["unit_x"]) * (high - low)
    np.testing.assert_allclose(jax.jit(jax.vmap(problem))(x), REFERENCE[name]["y"], rtol=1e-9)


def test_the_catalog_lists_what_exists():
    assert catalog.PROBLEM_GROUPS["guess26"] == tuple(REFERENCE)
    assert {n: js.problems.get(n).dim for n in catalog.FIXED_PROBLEMS} == catalog.FIXED_PROBLEMS
    assert list(catalog.STRATEGIES) == list(js.strategies.BUILT_IN)
    assert list(catalog.SURROGATES) == list(js.surrogates.BUILT_IN)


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
