"""What stands in for a surrogate while a strategy that needs none proposes."""

import jax.numpy as jnp
from jaxtyping import PRNGKeyArray

from jaxsample.numerics.arrays import squared_distance
from jaxsample.numerics.data import Data
from jaxsample.numerics.shapes import Point, Scalar
from jaxsample.surrogates.base import Surrogate


class Blank(Surrogate):
    """Learns nothing. A run that failed is given the output of the nearest one."""

    def init(self, key: PRNGKeyArray, data: Data) -> None:
        return None

    def fit(self, key: PRNGKeyArray, params: None, data: Data) -> None:
        return None

    def posterior(self, params: None, data: Data) -> Data:
        return data

    def predict(self, posterior: Data, x: Point) -> tuple[Scalar, Scalar]:
        distance2 = jnp.where(posterior.mask, squared_distance(posterior.x.T, x), jnp.inf)
        return posterior.y[distance2.argmin()], distance2.min()
