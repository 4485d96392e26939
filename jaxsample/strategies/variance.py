"""Criteria built on the predictive variance σ², as printed in Lämmle et al. (2023), section 3.2."""

from jaxtyping import ArrayLike, Float

from jaxsample.errors import check_setting
from jaxsample.numerics.shapes import Scalar
from jaxsample.strategies.base import Criterion
from jaxsample.strategies.candidate import Candidate


class MMSE(Criterion):
    """Maximum mean square error: σ²."""

    refine = True

    def score(self, candidate: Candidate) -> Scalar:
        return candidate.variance


class WMMSE(Criterion):
    """Weighted MMSE: (e²)^exponent σ², where e is the nearest sample's leave-one-out error."""

    exponent: Float[ArrayLike, ""] = 1.0
    needs = ("leave_one_out",)

    def __post_init__(self) -> None:
        check_setting("exponent", self.exponent)

    def score(self, candidate: Candidate) -> Scalar:
        return (candidate.nearest.loo_error**2) ** self.exponent * candidate.variance


class EIGF(Criterion):
    """Expected improvement for global fit: (μ − yₒ)² + σ², where yₒ is the nearest output."""

    refine = True

    def score(self, candidate: Candidate) -> Scalar:
        return (candidate.mean - candidate.nearest.y) ** 2 + candidate.variance


class VIGF(Criterion):
    """Variance of the improvement for global fit: 4σ²(μ − yₒ)² + 2σ⁴, where EIGF is its mean."""

    refine = True

    def score(self, candidate: Candidate) -> Scalar:
        difference = candidate.mean - candidate.nearest.y
        return 4 * candidate.variance * difference**2 + 2 * candidate.variance**2
