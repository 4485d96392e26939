"""A strategy's state at one moment, for the figures that show a criterion."""

import jax

import jaxsample as js
from jaxsample.strategies import Context
from jaxsample.surrogates import Surrogate


def context_of(surrogate: Surrogate, data: js.Data, points: jax.Array) -> Context:
    """The surrogate fitted to data on the unit cube, with `points` as the candidates."""
    key, scaling = jax.random.key(0), surrogate.scaling(data)
    params = surrogate.fit(key, surrogate.init(key, data), scaling.apply(data))
    return Context.of(surrogate, params, data, scaling, points)
