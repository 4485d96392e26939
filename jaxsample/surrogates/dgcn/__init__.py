"""The deep Gaussian covariance network: its kernel, its prior, where it starts, and its fit."""

from jaxsample.surrogates.dgcn.surrogate import DGCN

__all__ = ["DGCN"]
