"""jaxsample's surrogates as a scikit-learn regressor. It needs the `sklearn` extra."""

from typing import Any, Literal, Self

import numpy as np

try:
    from sklearn.base import BaseEstimator, RegressorMixin
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError as error:
    raise ImportError("jaxsample.sklearn needs scikit-learn: pip install scikit-learn") from error

from jaxsample.spaces import labels
from jaxsample.study.study import Study
from jaxsample.surrogates import Surrogate

__all__ = ["Regressor"]


class Regressor(RegressorMixin, BaseEstimator):
    """A regressor that scales inputs and outputs itself. The arguments are those of `Study`."""

    def __init__(
        self,
        surrogate: str | Surrogate = "auto",
        noise: bool | Literal["auto"] = "auto",
        seed: int = 0,
    ) -> None:
        self.surrogate, self.noise, self.seed = surrogate, noise, seed

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = True
        return tags

    def fit(self, X: Any, y: Any) -> Self:
        y = labels.in_order_of(X, y, "y")
        X, y = validate_data(self, X, y, dtype=float, multi_output=True, y_numeric=True)
        low, high = X.min(axis=0), X.max(axis=0)
        high = np.where(high > low, high, low + np.abs(low) + 1)  # a constant column needs a width
        study = Study(np.c_[low, high], surrogate=self.surrogate, seed=self.seed, noise=self.noise)
        study.tell(X, y)
        self.emulator_, self._output_shape = study._fit(), y.shape[1:]
        return self

    def predict(self, X: Any, return_std: bool = False) -> Any:
        check_is_fitted(self)
        X = validate_data(self, X, dtype=float, reset=False)
        mean, std = (v.reshape(len(X), *self._output_shape) for v in self.emulator_.predict(X))
        return (mean, std) if return_std else mean
