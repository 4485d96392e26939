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


def gradient_boosting(function: Function, test: np.ndarray, budget: int, seed: int) -> Moments:
    """scikit-learn's, with a band between the 2.5% and 97.5% quantile regressions."""
    from sklearn.ensemble import GradientBoostingRegressor

    y = function(x := _hypercube(test, budget, seed))

    def predict(**loss: object) -> np.ndarray:
        model = GradientBoostingRegressor(n_estimators=300, random_state=seed, **loss)
        return model.fit(x, y).predict(test)

    low, high = (predict(loss="quantile", alpha=alpha) for alpha in (0.025, 0.975))
    return predict(), np.abs(high - low) / (2 * norm.ppf(0.975))


CONTENDERS = {f.__name__: f for f in (jaxsample, pybass, hetgpy, gradient_boosting)}
