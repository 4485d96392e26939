"""Cells, vertices and LOLA against Qhull and a plain NumPy version of the paper."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scene import KEY, Known, X, Y, exact_and_noisy, stepped
from scipy.spatial import ConvexHull, Voronoi
from scipy.spatial.distance import cdist

import jaxsample as js
from jaxsample import strategies as st
from jaxsample.strategies import lola
from jaxsample.strategies.vertices import clipped_vertices
from jaxsample.strategies.voronoi import Cells

pytestmark = pytest.mark.quick


def exact_cells(x):
    """Each cell's vertices. Mirror images in the faces clip the cells to the cube."""
    dim = x.shape[1]
    mirrors = [np.where(axis, side - x, x) for axis in np.eye(dim) for side in (0, 2)]
    diagram = Voronoi(np.vstack([x, *mirrors]))
    return [diagram.vertices[diagram.regions[region]] for region in diagram.point_region[: len(x)]]


def neighbourhood_score(offsets):
    apart = cdist(offsets, offsets) + np.diag([np.inf] * len(offsets))
    cohesion = np.linalg.norm(offsets, axis=1).mean()
    if offsets.shape[1] > 1:
        return apart.min(axis=1).mean() / (np.sqrt(2) * cohesion) / cohesion
    (a,), (b,) = offsets
    return (1 - abs(a + b) / (abs(a) + abs(b) + abs(a - b))) / cohesion


def neighbourhoods(x):
    size, found = 2 * x.shape[1], [[] for _ in x]

    def offer(to, other):
        own = found[to]
        swaps = [[*own[:k], other, *own[k + 1 :]] for k in range(size)]
        options = [[*own, other]] if len(own) < size else [own, *swaps]
        found[to] = max(options, key=lambda o: len(o) < size or neighbourhood_score(x[o] - x[to]))

    for new in range(1, len(x)):
        for rank, other in enumerate(cdist(x[[new]], x[:new])[0].argsort()):
            offer(other, new)
            if rank < 4 * size:
                offer(new, other)
    return np.array(found)


def nonlinearity(rows, x, y):
    planes = [(x[own] - x[i], y[own] - y[i]) for i, own in enumerate(rows)]
    return np.array([np.abs(b - a @ np.linalg.lstsq(a, b)[0]).sum() for a, b in planes])


@pytest.mark.parametrize("dim", [2, 3])
def test_volumes_match_qhull(dim):
    x = np.random.default_rng(dim).random((30, dim))
    volumes = jax.jit(lambda data: Cells.of(KEY, data).volumes)
    found = volumes(js.Data.of(x, np.zeros(30), capacity=40))
    expected = [ConvexHull(cell).volume for cell in exact_cells(x)]
    np.testing.assert_allclose(found[:30], expected, atol=0.0025)
    assert found[30:].sum() == 0


@pytest.mark.parametrize("dim", [2, 3, 4])
def test_vertices_match_qhull(dim):
    x = np.random.default_rng(dim).random((15, dim))
    distances = cdist(clipped_vertices(x), np.vstack(exact_cells(x)))
    assert distances.min(axis=0).max() < 1e-8 and distances.min(axis=1).max() < 1e-8


def test_vertices_of_a_line_and_of_a_grid():
    found = clipped_vertices(np.array([[0.2], [0.9], [0.4], [0.4]]))
    np.testing.assert_allclose(np.sort(found.ravel()), [0, 0.3, 0.65, 1])
    found = clipped_vertices(np.array(list(itertools.product([0, 0.5, 1], repeat=3))))
    assert sorted(map(tuple, found)) == list(itertools.product([0, 0.25, 0.75, 1], repeat=3))


@pytest.mark.parametrize("dim", [1, 2, 5])
def test_a_cross_polytope_scores_one(dim):
    rng = np.random.default_rng(dim)
    axes = 0.3 * np.linalg.qr(rng.normal(size=(dim, dim)))[0]
    offsets = np.vstack([rng.normal(size=dim), axes, -axes])
    ratios, scores = jax.jit(lola.scores_without_each)(offsets)
    assert ratios[0] == pytest.approx(1) and ratios[1:].max() < 1
    expected = [neighbourhood_score(np.delete(offsets, k, 0)) for k in range(len(offsets))]
    np.testing.assert_allclose(scores, expected)


@pytest.mark.parametrize("dim", [1, 3])
def test_neighbourhoods_and_nonlinearity(dim):
    rng = np.random.default_rng(dim)
    x = rng.random((40, dim))
    update, data = jax.jit(lola.Neighbourhoods.updated), js.Data.of(x, np.zeros(40))
    rows = np.asarray(update(update(lola.Neighbourhoods.empty(40, dim), data.first(9)), data).rows)
    np.testing.assert_array_equal(np.sort(rows), np.sort(neighbourhoods(x)))
    nearest = cdist(x, x).argsort()[:, 1 : 2 * dim + 1]
    assert (np.sort(rows) != np.sort(nearest)).any(axis=1).sum() >= 10

    measure, curved = jax.jit(lola.nonlinearity), np.exp(5j * x.sum(axis=1))
    assert measure(rows, x, 2 + x @ rng.normal(size=dim) * (1 + 2j)).max() < 1e-12
    np.testing.assert_allclose(measure(rows, x, curved), nonlinearity(rows, x, curved))


@exact_and_noisy
@pytest.mark.parametrize("name", ["voronoi", "lola_voronoi", "cv_voronoi"])
def test_the_proposal_is_the_far_end_of_the_best_cell(name, noise):
    _, proposal, memory = stepped(st.get(name), noise=noise)
    cells = exact_cells(np.clip(X, 1e-7, 1 - 1e-7))
    volumes = np.array([ConvexHull(cell).volume for cell in cells])
    errors = nonlinearity(neighbourhoods(X), X, Y)
    expected = {
        "voronoi": volumes,
        "lola_voronoi": volumes + errors / errors.sum(),
        "cv_voronoi": abs(Known(noise=noise).errors),
    }[name]
    np.testing.assert_allclose(memory.priorities[:16], expected, atol=0.005)  # from 1,600 points
    (distances,), best = cdist([proposal], X), expected.argmax()
    assert distances.argmin() == best
    assert distances.min() > 0.85 * cdist(cells[best], X[[best]]).max()


def test_a_batch_takes_one_point_from_each_cell_and_fits_nothing():
    class Unusable(js.surrogates.GP):
        def fit(self, key, params, data):
            raise AssertionError

    study = js.Study([(0, 1)] * 2, "lola_voronoi", Unusable())
    study.tell(X, Y)
    cells = cdist(study.ask(20), X).argmin(axis=1)
    assert sorted(cells[:16]) == list(range(16)) and list(cells[16:]) == list(cells[:4])


def test_a_complex_output_counts_by_its_modulus():
    def proposals(phase):
        study = js.Study([(0, 1)] * 2, "lola_voronoi", outputs=["gain_re", "gain_im"])
        study.tell(X[:15], phase * gain[:15])
        study.tell(X[15], {"gain": phase * gain[15]})
        np.testing.assert_allclose(study.y @ [1, 1j], phase * gain)
        return study.ask(3)

    gain = 1 / (X @ [1, 1j] - (0.2 + 1.1j))
    np.testing.assert_allclose(proposals(1), proposals(jnp.exp(0.7j).item()))
    errors = nonlinearity(neighbourhoods(X), X, gain)
    assert cdist(proposals(1), X).argmin(axis=1)[0] == errors.argmax()
