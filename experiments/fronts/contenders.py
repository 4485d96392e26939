"""jaxsample and some peers, each with its recommended settings.

A contender gets a function on the unit cube, and returns its mean and standard deviation at some
test points. Those without a design of their own get a Latin hypercube, optimised for discrepancy.
"""

from collections.abc import Callable

import numpy as np
from scipy.stats import norm, qmc

Function = Callable[[np.ndarray], np.ndarray]
Moments = tuple[np.ndarray, np.ndarray]


def jaxsample(function: Function, test: np.ndarray, budget: int, seed: int) -> Moments:
    """The defaults, four runs at a time. It uses only what every release has."""
    import jaxsample as js

    study = js.Study([(0, 1)] * test.shape[1], seed=seed)
    while len(study.x) < budget:
        study.tell(x := study.ask(4), function(x))
    return study.predict(test)


def _hypercube(test: np.ndarray, size: int, seed: int) -> np.ndarray:
    return qmc.LatinHypercube(test.shape[1], optimization="random-cd", rng=seed).random(size)


def dgpsi(function: Function, test: np.ndarray, budget: int, seed: int) -> Moments:
    """Its default deep GP of two layers, which chooses half of the runs by its default, VIGF.

    It takes the best four of 200 new candidates at a time, and trains again after every sixteen.
    """
    import dgpsi

    np.random.seed(seed)
    dgpsi.nb_seed(seed)
    y = function(x := _hypercube(test, budget // 2, seed))
    shift, scale, fresh = y.mean(), y.std(), qmc.LatinHypercube(test.shape[1], rng=seed)
    model = dgpsi.dgp(x, (y[:, None] - shift) / scale)
    model.train(500, disable=True)
    while len(x) < budget:
        emulator, candidates = dgpsi.emulator(model.estimate(model.N - 75)), fresh.random(200)
        scores = emulator.metric(candidates, method="VIGF", obj=model, score_only=True)
        new = candidates[np.argsort(-scores[:, 0])[:4]]
        x, y = np.vstack([x, new]), np.r_[y, function(new)]
        model.update_xy(x, (y[:, None] - shift) / scale)
        if len(x) % 16 == 0:
            model.train(100, disable=True)
    mean, variance = dgpsi.emulator(model.estimate(model.N - 75)).predict(test)
    return shift + scale * mean[:, 0], scale * np.sqrt(np.abs(variance[:, 0]))


def pybass(function: Function, test: np.ndarray, budget: int, seed: int) -> Moments:
    """Bayesian adaptive splines, by the default chain. Its residual variance is included."""
    import pyBASS

    np.random.seed(seed)
    model = pyBASS.bass(x := _hypercube(test, budget, seed), function(x), verbose=False)
    draws = model.predict(test, nugget=True)
    return draws.mean(axis=0), draws.std(axis=0)


def hetgpy(function: Function, test: np.ndarray, budget: int, seed: int) -> Moments:
    """Matérn 5/2, with noise that varies if the data supports it. That noise is included."""
    from hetgpy import hetGP

    y = function(x := _hypercube(test, budget, seed))
    model = hetGP()
    model.mle(x, (y - y.mean()) / y.std(), covtype="Matern5_2", settings={"trace": 0})
    found = model.predict(test)
    return y.mean() + y.std() * found["mean"], y.std() * np.sqrt(found["sd2"] + found["nugs"])


def autoemulate(function: Function, test: np.ndarray, budget: int, seed: int) -> Moments:
    """The best of its default comparison of the models with a variance, refitted on all runs."""
    import torch
    from autoemulate import AutoEmulate

    y = function(x := _hypercube(test, budget, seed))
    x, y, test = (torch.tensor(values, dtype=torch.float32) for values in (x, y[:, None], test))
    compared = AutoEmulate(x, y, only_probabilistic=True, random_seed=seed, show_progress_bar=False)
    found = compared.fit_from_reinitialized(x, y, random_seed=seed).predict(test)
    return found.mean.detach().numpy().ravel(), found.variance.detach().numpy().ravel() ** 0.5


def gradient_boosting(function: Function, test: np.ndarray, budget: int, seed: int) -> Moments:
    """scikit-learn's, with a band between the 2.5% and 97.5% quantile regressions."""
    from sklearn.ensemble import GradientBoostingRegressor

    y = function(x := _hypercube(test, budget, seed))

    def predict(**loss: object) -> np.ndarray:
        model = GradientBoostingRegressor(n_estimators=300, random_state=seed, **loss)
        return model.fit(x, y).predict(test)

    low, high = (predict(loss="quantile", alpha=alpha) for alpha in (0.025, 0.975))
    return predict(), np.abs(high - low) / (2 * norm.ppf(0.975))


CONTENDERS = {
    f.__name__: f for f in (jaxsample, dgpsi, pybass, hetgpy, autoemulate, gradient_boosting)
}
