"""Learning how alike the named levels of an input are, so that runs with one inform the others.

Each level gets a few traits, which maximise the likelihood of a small Gaussian process (the latent
variables of Zhang, Tao, Chen and Apley 2018). With few runs for each level, traits can explain any
results. So, unlike there, the levels also stay apart by a learnt amount in coordinates of their
own, and the number of traits, which may be 0, is chosen by an information criterion.

Any surrogate then sees the levels' places as ordinary coordinates. This is NumPy, as the fit takes
less time than compiling it would.
"""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Float, Int
from scipy import linalg, optimize
from scipy.spatial import distance

from jaxsample.spaces.transform import InputTransform, Places, Points

Vector = Float[np.ndarray, "hyperparameters"]
PerLevel = Float[np.ndarray, "levels width"]

_MOST_TRAITS = 3
_STARTS, _SCREENING, _ITERATIONS = 3, 20, 80
_PRICE = 1.5  # of a parameter, in log likelihood; Akaike's is 1
_TRAIT_SPREAD, _LENGTH_SPREAD = 1.0, 1.5  # of the priors on traits and on log length scales


def learn(
    transform: InputTransform, x: Points, y: Float[np.ndarray, "n"], seed: int
) -> InputTransform:
    """The transform with each level where these standardised results put it."""
    named = {i: np.array(p.places) for i, p in enumerate(transform.parts) if isinstance(p, Places)}
    # Two levels have only a distance, which is the surrogate's own length scale.
    named = {i: places for i, places in named.items() if len(places) > 2}
    if not named or np.ptp(y) == 0:
        return transform
    levels, rng = [x[:, i].astype(int) for i in named], np.random.default_rng(seed)
    unit, owners = transform.to_unit(x), np.unique(transform.owners, return_inverse=True)[1]
    model = _Model(unit, owners, levels, list(map(len, named.values())), y)

    vector = model.descend(np.r_[-5, np.full(owners.max() + 1, -0.5)], _ITERATIONS).x
    fits = [(model.loss(vector)[0], vector)]
    # Levels that are far apart feel no pull from each other, so fresh starts have them close.
    close, size = vector.copy(), sum(model.counts)
    close[0], close[1 + owners[np.isin(transform.owners, list(named))]] = -4, 1.5
    for traits in range(1, _MOST_TRAITS + 1):
        if not np.isfinite(price := model.price(traits)):
            break
        starts = [np.r_[vector, rng.normal(0, 0.2, size)]]
        starts += [np.r_[close, rng.normal(0, 0.3, traits * size)] for _ in range(_STARTS)]
        best = min((model.descend(start, _SCREENING) for start in starts), key=lambda f: f.fun)
        vector = model.descend(best.x, _ITERATIONS).x
        fits.append((model.loss(vector)[0] + price, vector))

    _, log_lengths, found = model.split(min(fits, key=lambda fit: fit[0])[1])
    parts = list(transform.parts)
    for (i, even), own in zip(named.items(), found, strict=True):
        if own.size:
            apart = even * np.exp(-log_lengths[owners[transform.owners == i]])
            parts[i] = Places(_on_cube(np.hstack([own, apart]), even.shape[1]))
    return InputTransform(tuple(parts))


@dataclass(frozen=True)
class _Model:
    """A squared exponential on scaled coordinates and traits, with a constant mean and a nugget."""

    unit: Float[np.ndarray, "n width"]  # with the levels evenly apart
    owners: Int[np.ndarray, "width"]  # the coordinates of an input share a length scale
    levels: list[Int[np.ndarray, "n"]]
    counts: list[int]
    y: Float[np.ndarray, "n"]

    def split(self, vector: Vector) -> tuple[float, np.ndarray, list[PerLevel]]:
        """The log nugget, the log length scales, and each input's traits."""
        nugget, lengths, rest = np.split(vector, [1, self.owners.max() + 2])
        traits = rest.reshape(-1, sum(self.counts)).T
        return nugget[0], lengths, np.split(traits, np.cumsum(self.counts)[:-1])

    def price(self, traits: int) -> float:
        """As in Akaike's corrected criterion. Shifting and turning the traits changes nothing."""
        seen = [len(np.unique(at)) for at in self.levels]
        free = sum(max(0, count - 1 - trait) for count in seen for trait in range(traits))
        spare = len(self.y) - free - self.owners.max() - 4
        return _PRICE * free * len(self.y) / spare if spare > 0 and traits < max(seen) else np.inf

    def descend(self, vector: Vector, iterations: int) -> optimize.OptimizeResult:
        bounds = [(-16, 1), *[(-4, 6)] * (self.owners.max() + 1)]
        bounds += [(-10, 10)] * (len(vector) - len(bounds))
        options = {"maxiter": iterations, "ftol": 1e-6}
        return optimize.minimize(self.loss, vector, jac=True, bounds=bounds, options=options)

    def loss(self, vector: Vector) -> tuple[float, Vector]:
        """Minus the log posterior, with the mean and variance at their best; and its gradient."""
        log_nugget, log_lengths, traits = self.split(vector)
        scaled, count = self.unit * np.exp(-log_lengths[self.owners]), len(self.y)
        features = np.hstack([scaled, *(t[at] for t, at in zip(traits, self.levels, strict=True))])
        kernel = np.exp(-distance.cdist(features, features, "sqeuclidean") / 2)
        factor = linalg.cho_factor(kernel + np.exp(log_nugget) * np.eye(count))
        inverse = linalg.cho_solve(factor, np.eye(count))
        residuals = self.y - inverse.sum(axis=0) @ self.y / inverse.sum()
        weights = linalg.cho_solve(factor, residuals)
        variance = weights @ residuals / count
        value = count / 2 * np.log(variance) + np.log(np.diag(factor[0])).sum()

        by_kernel = (inverse - np.outer(weights, weights) / variance) / 2
        pull = 2 * by_kernel * kernel
        by_features = pull @ features - pull.sum(axis=1, keepdims=True) * features
        by_scaled, by_rows = np.split(by_features, [scaled.shape[1]], axis=1)
        by_lengths = -np.bincount(self.owners, np.sum(by_scaled * scaled, axis=0))
        by_traits = [
            np.eye(levels)[at].T @ rows
            for levels, at, rows in zip(
                self.counts, self.levels, np.split(by_rows, len(traits), axis=1), strict=True
            )
        ]
        by_nugget = np.exp(log_nugget) * np.trace(by_kernel)
        gradient = np.r_[by_nugget, by_lengths, np.vstack(by_traits).T.ravel()]

        precisions = np.full(len(vector), _TRAIT_SPREAD**-2)
        precisions[: 1 + len(log_lengths)] = [0] + [_LENGTH_SPREAD**-2] * len(log_lengths)
        return value + precisions @ vector**2 / 2, gradient + precisions * vector


def _on_cube(places: PerLevel, width: int) -> PerLevel:
    """Along their first principal axes, the longest of which runs from 0 to 1."""
    centred = places - places.mean(axis=0)
    turned = centred @ np.linalg.svd(centred)[2][:width].T
    middle = (turned.min(axis=0) + turned.max(axis=0)) / 2
    return 0.5 + (turned - middle) / np.ptp(turned, axis=0).max()
