"""The `fronts` surrogate: an ensemble of Gaussian processes on coordinates that they learn."""

from jaxsample.surrogates.fronts.surrogate import Fronts

__all__ = ["Fronts"]
