"""An output with many values, such as a curve or a mesh, as a few coefficients on a basis."""

from jaxsample.surrogates.field.surrogate import Field

__all__ = ["Field"]
