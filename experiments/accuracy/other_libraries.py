"""Other libraries' strategies in a league, through `OnHost`.

They are scikit-learn's variance sampling and, if it is installed, BoTorch's integrated variance.
"""

import importlib.util
import warnings

import numpy as np
from sklearn.gaussian_process import GaussianProcessRegressor, kernels

import jaxsample as js
from experiments.common import Experiment

PROBLEMS, SEEDS, BUDGET = ["hump_two", "gram_lee", "branin", "drop_wave"], 3, 32
PROTOCOL = js.Protocol(candidates=256)
REFERENCE_POINTS = 64  # over which BoTorch integrates


def scikit_learn(x: np.ndarray, y: np.ndarray, candidates: np.ndarray) -> np.ndarray:
    kernel = kernels.ConstantKernel() * kernels.Matern(0.5, (1e-3, 10))
    with warnings.catch_warnings(action="ignore"):
        model = GaussianProcessRegressor(kernel, normalize_y=True).fit(x, y)
        return model.predict(candidates, return_std=True)[1]


def botorch(x: np.ndarray, y: np.ndarray, candidates: np.ndarray) -> np.ndarray:
    import torch
    from botorch.acquisition.active_learning import qNegIntegratedPosteriorVariance
    from botorch.fit import fit_gpytorch_mll
    from botorch.models import SingleTaskGP
    from gpytorch.mlls import ExactMarginalLogLikelihood

    torch.manual_seed(len(x))
    model, points = (
        SingleTaskGP(torch.tensor(x), torch.tensor(y[:, None])),
        torch.tensor(candidates),
    )
    fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))
    with torch.no_grad():
        return qNegIntegratedPosteriorVariance(model, points[:REFERENCE_POINTS])(
            points[:, None]
        ).numpy()


def main() -> None:
    experiment = Experiment(__doc__)
    others = [scikit_learn, botorch] if importlib.util.find_spec("botorch") else [scikit_learn]
    rivals = [*map(js.strategies.OnHost, others), "guess", "mmse", "imse", "lhs"]
    sizes = {"budget": BUDGET, "protocol": PROTOCOL}
    result = experiment.sweep("other_libraries", PROBLEMS, rivals, "gp", SEEDS, **sizes)
    experiment.save("other_libraries", result.league.filter(regex="^(?!.*best)"), show=True)


if __name__ == "__main__":
    main()
