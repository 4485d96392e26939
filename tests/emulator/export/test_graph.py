"""Random chains of array operations, against NumPy. They try how the simplifications combine."""

import jax.numpy as jnp
import numpy as np
import pytest
from exported import in_javascript

from jaxsample.emulator.export import tracing
from jaxsample.emulator.export.targets import javascript, python

X = np.random.default_rng(0).normal(size=(3, 4))


def changed(a, xp, rng):
    axis = int(rng.integers(a.ndim))
    size, before = a.shape[axis], (slice(None),) * axis
    match rng.integers(11):
        case 0:
            start, step = int(rng.integers(size)), int(rng.choice([1, 1, 2, -1, -2]))
            return a[(*before, slice(start, None, step))]
        case 1:
            return a[(*before, slice(int(rng.integers(size)) + 1))]
        case 2:
            return xp.transpose(a, rng.permutation(a.ndim).tolist())
        case 3:
            shape = (*a.shape[:axis], int(rng.integers(1, 4)), *a.shape[axis:])
            return xp.broadcast_to(xp.expand_dims(a, axis), shape) if a.ndim < 4 else a.sum(axis)
        case 4:
            return xp.pad(a, [(0, 2 * (each == axis)) for each in range(a.ndim)])
        case 5:
            return xp.concatenate(
                [xp.cos(a), a, rng.normal(size=a.shape)][: rng.integers(2, 4)], axis
            )
        case 6:
            matrix = np.tril(rng.normal(size=(size, rng.integers(1, 5))), rng.integers(-2, 3))
            return xp.tensordot(a, matrix, (axis, 0))
        case 7:
            return a.reshape(size, -1)
        case 8:
            return a * xp.sin(a.max(axis, keepdims=True))
        case 9:
            return xp.take(a, rng.integers(size, size=3), axis)
    return xp.tanh(a) ** 2


def chain(seed, x, xp):
    rng = np.random.default_rng(seed)
    a = x * rng.normal(size=(3, 4))
    for _ in range(7):
        a = changed(a, xp, rng)
    return a.ravel()


def chains(x, xp=jnp):
    return xp.concatenate([chain(seed, x, xp) for seed in range(60)])


@pytest.mark.quick
def test_chains_give_what_they_do_in_numpy():
    (root,) = tracing.trace(lambda _, x: chains(x), None, 4)
    expected = [chains(x, np) for x in X]
    np.testing.assert_allclose(python.evaluate([root], X)[0], expected, 1e-10, 1e-12)
    found, _ = in_javascript(javascript.expression([root, root], 4), X)
    np.testing.assert_allclose(found, expected, 1e-10, 1e-12)
