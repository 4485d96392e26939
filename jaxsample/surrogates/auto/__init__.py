"""The `auto` surrogate: a Gaussian process with a structured kernel and learnt warps."""

from jaxsample.surrogates.auto.surrogate import Auto

__all__ = ["Auto"]
