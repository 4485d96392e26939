"""The `structured` surrogate: a Gaussian process with a kernel of many parts, and learnt warps."""

from jaxsample.surrogates.structured.surrogate import Structured

__all__ = ["Structured"]
