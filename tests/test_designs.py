import jax
import numpy as np
import pytest
from scipy.spatial.distance import pdist
from scipy.stats import qmc

import jaxsample as js

pytestmark = pytest.mark.quick

KEYS = jax.random.split(jax.random.key(0), 5)


def is_latin(points):
    slices = np.sort(np.floor(np.asarray(points) * len(points)), axis=0)
    return (slices == np.arange(len(points))[:, None]).all()


def test_latin_hypercubes_beat_the_best_of_twenty_random_ones():
    rival = max(pdist(qmc.LatinHypercube(3, seed=s).random(30)).min() for s in range(20))
    for key in KEYS:
        design = js.designs.latin_hypercube(key, 30, 3)
        assert is_latin(design)
        assert pdist(design).min() > rival


def test_an_extension_is_latin_spread_out_and_uncorrelated():
    existing = (qmc.LatinHypercube(4, scramble=False, seed=0).random(10) + 1e-3) % 1
    rival = max(pdist(qmc.LatinHypercube(4, seed=s).random(70)).min() for s in range(100))
    for key in KEYS:
        design = np.vstack([existing, js.designs.extend_latin_hypercube(key, existing, 70)])
        assert is_latin(design)
        assert pdist(design).min() > rival
        assert np.abs(np.corrcoef(design.T) - np.eye(4)).max() < 0.05


def test_an_extension_in_many_inputs_fills_the_cube_and_not_a_shell():
    existing = qmc.LatinHypercube(12, seed=0).random(20)
    added = np.asarray(js.designs.extend_latin_hypercube(KEYS[0], existing, 220))
    uniform = np.sqrt(12 / 180)  # the standard deviation of the squared radius
    assert np.sum((added - 0.5) ** 2, axis=1).std() == pytest.approx(uniform, rel=0.2)


def test_sobol_points_are_a_net_as_even_as_scipys():
    draw = jax.jit(js.designs.sobol, static_argnums=(1, 2))
    designs = [np.asarray(draw(key, 256, 5)) for key in KEYS]
    rival = np.mean([qmc.discrepancy(qmc.Sobol(5, seed=s).random(256)) for s in range(5)])
    assert np.mean([qmc.discrepancy(design) for design in designs]) < 1.2 * rival
    assert not np.allclose(designs[0], designs[1])
    for design in designs:
        assert is_latin(design)
        assert (np.histogram2d(*design.T[:2], bins=16, range=[(0, 1)] * 2)[0] == 1).all()


def test_grid():
    expected = [(a, b) for a in (0, 0.5, 1) for b in (0, 0.5, 1)]
    np.testing.assert_array_equal(js.designs.grid(3, 2), expected)
    with pytest.raises(js.InputError, match="Sobol"):
        js.designs.grid(10, 20)
