"""GUESS as a plain loop, on scikit-learn and on BoTorch: what `speed.py` compares with.

BoTorch is for this benchmark only: pip install torch==2.13.0, and then botorch.
"""

from typing import Any

import jax
import numpy as np
from scipy.spatial.distance import cdist
from scipy.stats import qmc

import jaxsample as js
from jaxsample.protocols import Plan

_CHUNK = 256  # points per call; GPyTorch is several times slower with thousands


class ScikitLearn:
    """Ten restarts at every fit, as in Appendix B of Lämmle et al. (2023)."""

    def update(self, x: np.ndarray, y: np.ndarray, refit: bool) -> None:
        from sklearn.gaussian_process import GaussianProcessRegressor, kernels

        kernel = 1.0 * kernels.Matern(1.0, (1e-6, 10), nu=1.5)
        self.model = GaussianProcessRegressor(kernel, n_restarts_optimizer=10, random_state=len(x))
        self.model.fit(x, y)

    def mean(self, points: np.ndarray) -> np.ndarray:
        return self.model.predict(points)

    def mean_and_std(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self.model.predict(points, return_std=True)

    def gradients(self, x: np.ndarray) -> np.ndarray:
        kernel = self.model.kernel_
        variance, rate = kernel.k1.constant_value, 3**0.5 / kernel.k2.length_scale
        pull = -variance * rate**2 * np.exp(-rate * cdist(x, x)) * self.model.alpha_
        return pull.sum(axis=1)[:, None] * x - pull @ x


class BoTorch:
    """Each fit starts from the last. Between refits, the hyperparameters are held."""

    def __init__(self) -> None:
        from gpytorch import kernels

        self.kernel = kernels.ScaleKernel(kernels.MaternKernel(1.5)).double()

    def update(self, x: np.ndarray, y: np.ndarray, refit: bool) -> None:
        import botorch
        import gpytorch
        import torch

        outputs = torch.tensor(y)[:, None]
        self.model = botorch.models.SingleTaskGP(
            *(torch.tensor(x), outputs, torch.full_like(outputs, 1e-6)),
            covar_module=self.kernel,
            mean_module=gpytorch.means.ZeroMean(),
            outcome_transform=None,
        )
        if refit:
            likelihood = gpytorch.ExactMarginalLogLikelihood(self.model.likelihood, self.model)
            botorch.optim.fit.fit_gpytorch_mll_scipy(likelihood.train())
        self.model.eval()

    def mean(self, points: np.ndarray) -> np.ndarray:
        """From the cached weights: calling the model would also covary the points among them."""
        import torch

        (x,) = self.model.train_inputs
        with torch.no_grad():
            self.model(x[:1] + 0.1)  # fills the cache
            weights = self.model.prediction_strategy.mean_cache
            chunks = torch.tensor(points).split(_CHUNK)
            return np.hstack([self.kernel(chunk, x).to_dense() @ weights for chunk in chunks])

    def mean_and_std(self, points: np.ndarray) -> np.ndarray:
        import gpytorch
        import torch

        with torch.no_grad(), gpytorch.settings.fast_pred_var():
            parts = map(self.model, torch.tensor(points).split(_CHUNK))
            return np.hstack([[part.mean.numpy(), part.stddev.numpy()] for part in parts])

    def gradients(self, x: np.ndarray) -> np.ndarray:
        import torch

        points = torch.tensor(x, requires_grad=True)
        return torch.autograd.grad(self.model(points).mean.sum(), points)[0].numpy()


def guess_curve(model: Any, name: str, protocol: str, seed: int, budget: int | None) -> np.ndarray:
    """R² at each sample count, with the protocol's refits, candidates and test points."""
    problem = js.problems.get(name)
    plan = Plan.of(problem.dim, protocol, budget, None)
    refits = {start for stage in plan.stages() for start, _ in stage.segments}
    simulate = jax.jit(jax.vmap(lambda x: problem(problem.from_unit(x))))
    hypercube = qmc.LatinHypercube(problem.dim, seed=seed)
    x = np.asarray(js.designs.latin_hypercube(jax.random.key(seed), plan.initial, problem.dim))
    test_x = hypercube.random(plan.test_points)
    y, test_y = np.asarray(simulate(x)), np.asarray(simulate(test_x))

    curve = []
    while True:
        if refit := len(x) in refits:
            shift, scale, candidates = y.mean(), y.std(), hypercube.random(plan.candidates)
        model.update(x, (y - shift) / scale, refit)
        curve.append(1 - np.mean((test_y - shift - scale * model.mean(test_x)) ** 2) / test_y.var())
        if len(x) == plan.budget:
            return np.array(curve)

        mean, std = model.mean_and_std(candidates)
        nearest = cdist(candidates, x).argmin(axis=1)
        steps = np.sum(model.gradients(x)[nearest] * (candidates - x[nearest]), axis=1)
        remainder = np.abs(mean - model.mean(x)[nearest] - steps)
        best = candidates[[np.argmax((remainder + 1) * std)]]
        x, y = np.vstack([x, best]), np.append(y, simulate(best))
