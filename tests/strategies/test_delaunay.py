import functools
import itertools
import math

import jax
import numpy as np
import pytest
from compiling import USUAL_EMITTERS
from scipy.spatial import Delaunay

import jaxsample as js
from jaxsample.strategies import delaunay

pytestmark = pytest.mark.quick


@functools.partial(jax.jit, compiler_options=USUAL_EMITTERS)
def afresh_and_by_insertion(points, data):
    def insert(row, simplices):
        return delaunay.insert(simplices, points, data.first(row + 1), data.x[row])

    inserted = jax.lax.fori_loop(5, 40, insert, delaunay.around(points, data.first(5)))
    return delaunay.around(points, data), inserted


@pytest.mark.parametrize("dim", [2, 5])
def test_simplices_match_qhull(dim):
    rng = np.random.default_rng(dim)
    x, points = rng.random((40, dim)), rng.random((300, dim))
    corners = np.array(list(itertools.product([0.0, 1.0], repeat=dim)))[:, ::-1]
    vertices = np.vstack([corners, x])
    qhull = Delaunay(vertices)
    expected = qhull.simplices[qhull.find_simplex(points)]

    def lifted_height(simplex, point):
        weights = np.linalg.solve(np.c_[np.ones(dim + 1), vertices[simplex]].T, np.r_[1, point])
        assert weights.min() > -1e-9
        return weights @ np.sum(vertices[simplex] ** 2, axis=1)

    # Four corners can share a circle, and then either way of cutting them is Delaunay.
    unique = (expected < len(corners)).sum(axis=1) < 3
    assert unique.sum() > 30
    for found in afresh_and_by_insertion(points, js.Data.of(x, np.zeros(40), capacity=48)):
        simplices = np.asarray(found.vertices)
        np.testing.assert_array_equal(np.sort(simplices[unique]), np.sort(expected[unique]))
        for ours, theirs, point in zip(simplices, expected, points, strict=True):
            assert lifted_height(ours, point) == pytest.approx(lifted_height(theirs, point))
        edges = vertices[simplices[:, 1:]] - vertices[simplices[:, :1]]
        np.testing.assert_allclose(found.volume, abs(np.linalg.det(edges)) / math.factorial(dim))
