"""A Gaussian process over several fidelities, each of which leans on the one below."""

from jaxsample.surrogates.multifidelity.surrogate import MultiFidelity

__all__ = ["MultiFidelity"]
