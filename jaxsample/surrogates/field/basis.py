"""Proper orthogonal decomposition, by the method of snapshots (Sirovich 1987).

It computes with NumPy's arrays as with JAX's, so that a study compiles nothing for a field's size.
"""

from typing import Any, Self

from jaxtyping import Bool, Float

from jaxsample.numerics.pytree import Pytree

Values = Float[Any, "... size"]
Coefficients = Float[Any, "... modes"]


class Basis(Pytree):
    """A field is centre + unit · (coefficients @ modes), and a rest, of variance `truncation`."""

    centre: Float[Any, "size"]
    unit: Float[Any, "#size"]  # errors count in these units
    modes: Float[Any, "modes size"]  # orthonormal, or zero
    truncation: Float[Any, "size"]  # in those units

    def project(self, values: Values) -> Coefficients:
        return ((values - self.centre) / self.unit) @ self.modes.T

    def project_gradient(self, gradient: Float[Any, "... size dim"]) -> Float[Any, "... modes dim"]:
        """A mode's derivative is NaN if that of any of its values is."""
        xp = gradient.__array_namespace__()
        known = xp.where(is_missing := xp.isnan(gradient), 0, gradient) / self.unit[:, None]
        return xp.where((self.modes != 0) @ is_missing, xp.nan, self.modes @ known)

    def project_noise(self, std: Values) -> Coefficients:
        """The coefficients' variances, if each value has noise of its own."""
        return (std / self.unit) ** 2 @ (self.modes**2).T

    def mean(self, coefficients: Coefficients) -> Values:
        return self.centre + self.unit * (coefficients @ self.modes)

    def std(self, variances: Coefficients) -> Values:
        return self.unit * (variances @ self.modes**2 + self.truncation) ** 0.5


class Snapshots(Pytree):
    """Some fields, and the eigenvectors of their inner products, the greatest first."""

    centre: Float[Any, "size"]
    unit: Float[Any, "#size"]
    centred: Float[Any, "n size"]  # zero on padding
    mask: Bool[Any, "n"]
    energies: Float[Any, "n"]  # the eigenvalues; zero if they are lost in rounding
    vectors: Float[Any, "n n"]

    @classmethod
    def of(cls, values: Float[Any, "n size"], mask: Bool[Any, "n"], unit: Any) -> Self:
        xp = values.__array_namespace__()
        # From one of the fields, so that values that never vary come out exact.
        first = values[xp.argmax(mask)]
        offsets = xp.where(mask[:, None], values - first, 0) / unit
        mean = offsets.sum(axis=0) / xp.maximum(mask.sum(), 1).astype(values.dtype)
        centred = (offsets - mean) * mask[:, None]
        energies, vectors = xp.linalg.eigh(centred @ centred.T)
        energies = xp.where(energies > _rounding(energies[-1]), energies, 0)
        return cls(first + unit * mean, unit, centred, mask, energies[::-1], vectors[:, ::-1])

    def coefficients(self, count: int) -> Float[Any, "n count"]:
        """Those of the snapshots themselves."""
        return self._signed(count) * self._leading(self.energies, count) ** 0.5

    def _leading(self, columns: Any, count: int) -> Any:
        xp = self.energies.__array_namespace__()
        padding = [(0, 0)] * (columns.ndim - 1) + [(0, max(0, count - columns.shape[-1]))]
        return xp.pad(columns[..., :count], padding)

    def _signed(self, count: int) -> Float[Any, "n count"]:
        """An eigenvector's sign is arbitrary, so each is made to have its long tail above."""
        vectors = self._leading(self.vectors, count)
        return vectors * (1 - 2 * ((vectors**3).sum(axis=0) < 0)).astype(vectors.dtype)

    def basis(self, count: int) -> Basis:
        """The leading modes, and what they miss of a field that they were not made from.

        That is each snapshot's residual from a ridge regression on the others, with the first
        dropped eigenvalue as the ridge. Its own residual would flatter: with enough modes it is 0.
        """
        xp, energies = self.energies.__array_namespace__(), self.energies
        kept = self._leading(energies, count)
        scales = xp.where(kept > 0, xp.where(kept > 0, kept, 1) ** -0.5, 0)
        modes = (self._signed(count) * scales).T @ self.centred

        ridge = xp.maximum(self._leading(energies, count + 1)[-1], _rounding(energies[0]))
        inside = self.mask.astype(energies.dtype)
        shares = inside / xp.maximum(inside.sum(), 1)
        vectors = (self.vectors - shares @ self.vectors) * inside[:, None]  # weights add up to 1
        precision = (vectors * (ridge / (energies + ridge))) @ vectors.T
        own = xp.maximum(xp.diagonal(precision), xp.finfo(energies.dtype).tiny ** 0.5)
        residuals = (precision / own[:, None]) @ self.centred
        return Basis(self.centre, self.unit, modes, shares @ residuals**2)


def _rounding(greatest: Any) -> Any:
    """The error of an eigenvalue."""
    limits = greatest.__array_namespace__().finfo(greatest.dtype)
    return 64 * limits.eps * greatest + limits.tiny**0.5
