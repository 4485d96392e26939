"""Learning how alike the named levels of an input are, so that runs with one inform the others.

Each level gets a place in a plane, chosen to maximise the likelihood of a small Gaussian process
(the latent variables of Zhang, Tao, Chen and Apley 2018). Any surrogate then sees those places as
ordinary coordinates. It is NumPy: the fit takes less time than compiling it would.
"""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Float, Int
from scipy import linalg, optimize
from scipy.spatial import distance

from jaxsample.spaces.chart import Chart, Places, Points

Vector = Float[np.ndarray, "unknowns"]

_STARTS, _SCREENING, _ITERATIONS = 6, 25, 120
_REPULSION = 1.0  # levels are not taken to be the same on little evidence
_SPREAD, _LENGTH_SPREAD = 2.0, 1.5  # of the priors on places and on log length scales
_NEAREST = 0.02  # on the cube, so that two levels never become one point


def learn(chart: Chart, x: Points, y: Float[np.ndarray, "n"], seed: int) -> Chart:
    """The chart with each level where these standardised results put it."""
    named = [i for i, part in enumerate(chart.parts) if isinstance(part, Places)]
    # Two levels have only a distance, which is the surrogate's own length scale.
    if not any(chart.parts[i].width > 1 for i in named) or np.ptp(y) == 0:
        return chart
    seen = [np.unique(x[:, i].astype(int), return_inverse=True) for i in named]
    model = _Model(
        chart.to_unit(x)[:, ~np.isin(chart.owners, named)],
        [which for _, which in seen],
        [(len(levels), chart.parts[i].width) for i, (levels, _) in zip(named, seen, strict=True)],
        y,
    )
    rng = np.random.default_rng(seed)
    tries = [model.descend(model.start(rng), _SCREENING) for _ in range(_STARTS)]
    best = model.descend(min(tries, key=lambda found: found.fun).x, _ITERATIONS).x
    parts = list(chart.parts)
    for i, (levels, _), places in zip(named, seen, model.split(best)[2], strict=True):
        # A level without a run goes in the middle of those that have one.
        every = np.tile(places.mean(axis=0), (len(chart.parts[i].places), 1))  # type: ignore[union-attr]
        every[levels] = places
        parts[i] = Places(_on_cube(every)) if len(levels) > 1 else parts[i]
    return Chart(tuple(parts))


@dataclass(frozen=True)
class _Model:
    """Matérn 5/2 on the scaled numbers and the places, with a constant mean and a nugget."""

    numbers: Float[np.ndarray, "n numeric"]
    levels: list[Int[np.ndarray, "n"]]
    shapes: list[tuple[int, int]]
    y: Float[np.ndarray, "n"]

    def split(self, vector: Vector) -> tuple[float, np.ndarray, list[np.ndarray]]:
        """The log nugget, the log length scales, and each input's places."""
        sizes = [1, self.numbers.shape[1], *(count * width for count, width in self.shapes)]
        nugget, lengths, *places = np.split(vector, np.cumsum(sizes)[:-1])
        return nugget[0], lengths, list(map(np.reshape, places, self.shapes))

    def start(self, rng: np.random.Generator) -> Vector:
        lengths = rng.normal(-0.5, 0.5) + np.zeros(self.numbers.shape[1])
        places = [rng.normal(0, 0.2, shape).ravel() for shape in self.shapes]
        return np.concatenate([[-5], lengths, *places])

    def descend(self, vector: Vector, iterations: int) -> optimize.OptimizeResult:
        bounds = [(-16, 1), *[(-4, 5)] * self.numbers.shape[1]]
        bounds += [(-10, 10)] * (len(vector) - len(bounds))
        options = {"maxiter": iterations, "ftol": 1e-6}
        return optimize.minimize(self.loss, vector, jac=True, bounds=bounds, options=options)

    def loss(self, vector: Vector) -> tuple[float, Vector]:
        """Minus the log posterior, with the mean and variance at their best; and its gradient."""
        log_nugget, log_lengths, places = self.split(vector)
        scaled = self.numbers * np.exp(-log_lengths)
        features = np.hstack([scaled, *(p[at] for p, at in zip(places, self.levels, strict=True))])
        count, r = len(self.y), np.sqrt(5) * distance.cdist(features, features)
        decay = np.exp(-r)
        factor = linalg.cho_factor((1 + r + r**2 / 3) * decay + np.exp(log_nugget) * np.eye(count))
        inverse = linalg.cho_solve(factor, np.eye(count))
        residuals = self.y - inverse.sum(axis=0) @ self.y / inverse.sum()
        weights = linalg.cho_solve(factor, residuals)
        variance = weights @ residuals / count
        value = count / 2 * np.log(variance) + np.log(np.diag(factor[0])).sum()

        by_kernel = (inverse - np.outer(weights, weights) / variance) / 2
        pull = by_kernel * (-10 / 3) * (1 + r) * decay
        by_features = pull.sum(axis=1, keepdims=True) * features - pull @ features
        widths = [scaled.shape[1], *(width for _, width in self.shapes)]
        by_scaled, *by_rows = np.split(by_features, np.cumsum(widths)[:-1], axis=1)

        value += np.sum(log_lengths**2) / (2 * _LENGTH_SPREAD**2)
        by_lengths = log_lengths / _LENGTH_SPREAD**2 - np.sum(by_scaled * scaled, axis=0)
        gradient = [[np.exp(log_nugget) * np.trace(by_kernel)], by_lengths]
        for own, at, rows in zip(places, self.levels, by_rows, strict=True):
            penalty, by_places = _prior(own)
            np.add.at(by_places, at, rows)
            value += penalty
            gradient.append(by_places.ravel())
        return value, np.concatenate(gradient)


def _prior(places: Float[np.ndarray, "levels width"]) -> tuple[float, np.ndarray]:
    offsets = places[:, None] - places
    squares = np.sum(offsets**2, axis=2) + np.eye(len(places)) + 1e-12
    strength = _REPULSION / len(places)
    value = np.sum(places**2) / (2 * _SPREAD**2) - strength * np.log(squares).sum() / 2
    return value, places / _SPREAD**2 - 2 * strength * np.sum(offsets / squares[..., None], axis=1)


def _on_cube(places: Float[np.ndarray, "levels width"]) -> np.ndarray:
    """Along their principal axes and from 0 to 1, as surrogates expect of any input."""
    centred = places - places.mean(axis=0)
    turned = centred @ np.linalg.svd(centred)[2].T
    turned = (turned - turned.min(axis=0)) / np.maximum(np.ptp(turned, axis=0), 1e-12)
    ranks = np.argsort(np.argsort(turned, axis=0, kind="stable"), axis=0) / (len(places) - 1)
    return (1 - _NEAREST) * turned + _NEAREST * ranks
