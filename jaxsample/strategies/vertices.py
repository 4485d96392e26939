"""The vertices of a Voronoi tessellation clipped to the unit cube, from Qhull on the host.

The nearest sample to x is the p with the highest plane 2p·x − ‖p‖². The vertices are therefore
those of the polytope above all these planes and within the cube, seen from above.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxsample.numerics.data import Data

# Room for vertices, per sample. Random points have 1, 2, 6.8, 32 and 187 far from the faces.
_ROOM = {1: 2, 2: 3, 3: 8, 4: 32, 5: 160}
MAX_DIM = max(_ROOM)


def clipped_vertices(samples: Float[np.ndarray, "n dim"]) -> Float[np.ndarray, "vertices dim"]:
    """Every vertex once, those farthest from the samples first."""
    from scipy.spatial import HalfspaceIntersection, QhullError

    n, dim = samples.shape
    lid, axes = dim + 2.0, np.eye(dim, dim + 2)  # a row (a, b, c) means a·x + b·height + c ≤ 0
    halfspaces = np.vstack(
        [
            np.c_[2 * samples, -np.ones(n), -np.sum(samples**2, axis=1)],
            -axes,
            axes - np.eye(1, dim + 2, dim + 1),
            np.r_[np.zeros(dim), 1, -lid],
        ]
    )
    inside = np.r_[np.full(dim, 0.5), dim / 4 + 1]
    try:
        found = HalfspaceIntersection(halfspaces, inside).intersections
    except QhullError:  # samples so nearly degenerate that they need shaking
        found = HalfspaceIntersection(halfspaces, inside, qhull_options="QJ").intersections
    found = found[found[:, -1] < lid - 1]
    x = np.clip(found[:, :-1].round(12), 0, 1) + 0.0
    distance2 = (np.sum(x**2, axis=1) - found[:, -1]).round(9)
    x = x[np.lexsort([*x.T, -distance2])]
    return x[np.r_[True, np.any(x[1:] != x[:-1], axis=1)]]


def vertices(data: Data) -> Float[Array, "room dim"]:
    """`clipped_vertices` under `jit`, padded with NaN. Any beyond the room are left out."""
    room, dtype = _ROOM[data.dim] * data.capacity + 2**data.dim, np.dtype(data.x.dtype)

    # The callback's thread does not see `enable_x64`, so the numbers travel as raw words.
    def on_host(words: np.ndarray, mask: np.ndarray) -> np.ndarray:
        samples = np.array(words).view(dtype).reshape(data.x.shape)[np.asarray(mask)]
        padded = np.full((room, data.dim), np.nan, dtype)
        if len(samples):
            found = clipped_vertices(samples.astype(float))[:room]
            padded[: len(found)] = found
        return padded.view(np.uint32)

    shape = jax.ShapeDtypeStruct((room, data.dim * dtype.itemsize // 4), jnp.uint32)
    words = jax.lax.stop_gradient(data.x).view(jnp.uint32)
    return jax.pure_callback(on_host, shape, words, data.mask, vmap_method="sequential").view(dtype)
