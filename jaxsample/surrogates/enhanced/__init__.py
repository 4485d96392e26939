"""A Gaussian process that learns from gradients as well as from values."""

from jaxsample.surrogates.enhanced.surrogate import GradientEnhanced

__all__ = ["GradientEnhanced"]
