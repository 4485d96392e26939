"""The default surrogate: `structured`, and as much of `fronts` as validation supports."""

from dataclasses import field
from typing import Any, Literal

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float, PRNGKeyArray

from jaxsample.errors import check_setting, unknown_name
from jaxsample.numerics.arrays import dot, select
from jaxsample.numerics.data import Data
from jaxsample.numerics.pytree import static
from jaxsample.numerics.shapes import Scalar
from jaxsample.surrogates.base import MayLearnNoise, TakesGradients
from jaxsample.surrogates.core.exact import Params
from jaxsample.surrogates.fronts import Fronts, training
from jaxsample.surrogates.mixture import Blend, Parts
from jaxsample.surrogates.optional import Compiler, is_cold
from jaxsample.surrogates.structured import Structured

Errors = Float[Array, "capacity"]

_PERFECT = 1e-6  # the relative error that is good enough for a thorough fit
_FEWEST, _FEWEST_PER_INPUT = 16, 4  # samples, from which it is challenged
_POOR, _PERSEVERES_UP_TO = 0.1, 256  # a relative error, and samples
_CAUTION = 1.4  # how far `structured`'s bands are widened, for each unit of its freedom
_EFFORTS = ("usual", "thorough")


class Auto(Blend, MayLearnNoise, TakesGradients):
    """Finds a function's structure: sums, products, ridges, logarithms, noise, and fronts.

    Where `Structured` leaves an error, `Fronts` challenges it on samples that it has not seen, and
    gets a share of the prediction by how much better it does. Without a share it costs little.

    Args:
        good_enough: the relative error below which it is not challenged: enough to choose points.
        effort: "thorough" challenges it even so, as a study does in the model that it hands over.
    """

    good_enough: Float[ArrayLike, ""] = field(default=2e-3, kw_only=True)
    effort: Literal["usual", "thorough"] = static(default="usual", kw_only=True)
    revision = 4

    def __post_init__(self) -> None:
        super().__post_init__()
        check_setting("good_enough", self.good_enough)
        if self.effort not in _EFFORTS:
            raise unknown_name("effort", self.effort, _EFFORTS)

    @property
    def structured(self) -> Structured:
        return Structured(learn_noise=self.learn_noise, most_derivatives=self.most_derivatives)

    @property
    def fronts(self) -> Fronts:
        most = min(self.most_derivatives, Fronts.most_derivatives)
        return Fronts(learn_noise=self.learn_noise, most_derivatives=most)

    @property
    def parts(self) -> tuple[Structured, Fronts]:
        return self.structured, self.fronts

    def init(self, key: PRNGKeyArray, data: Data) -> Parts:
        params = super().init(key, data)
        return self.thorough(params) if self.effort == "thorough" else params

    def fit(self, key: PRNGKeyArray, params: Parts, data: Data) -> Parts:
        params, errors, wanted = self._fit_structured(key, params, data)
        return params if wanted is False else self._challenge(key, params, data, errors, wanted)

    def fit_in_stages(self, compiled: Compiler, key: PRNGKeyArray, params: Any, data: Data) -> Any:
        if type(self).fit is not Auto.fit:
            return super().fit_in_stages(compiled, key, params, data)
        params, errors, wanted = compiled(Auto._fit_structured)(self, key, params, data)
        if not wanted:
            return params
        return compiled(Auto._challenge)(self, key, params, data, errors, wanted)

    def _fit_structured(
        self, key: PRNGKeyArray, params: Parts, data: Data
    ) -> tuple[Parts, Errors, Any]:
        """With no share for `fronts`; also the held-out errors, and whether to challenge them."""
        structured, errors = self._persevering(key, params.first, data)
        params = Parts(structured, params.second, jnp.zeros_like(params.share))
        if not self._has_second(params, data):
            return params, errors, False
        enough = jnp.where(params.second.thorough, _PERFECT, self.good_enough)
        wanted = data.count >= _FEWEST + _FEWEST_PER_INPUT * data.dim
        return params, errors, wanted & data.is_varied & _exceed(errors, enough, data)

    def _persevering(self, key: PRNGKeyArray, last: Params, data: Data) -> tuple[Params, Errors]:
        """A refit of `structured` tries one fresh start. While it stays poor, it tries the rest."""
        structured = self.structured
        is_refit = ~is_cold(data.count, last.fitted_on) & (data.count <= _PERSEVERES_UP_TO)

        def attempt(state: tuple) -> tuple:
            found, posterior = structured.fitted(key, state[1], data)
            found = found.replace(calibration=found.calibration * self._caution(found, data))
            return state[0] + 1, found, structured.leave_one_out(posterior)[0]

        def goes_on(state: tuple) -> Bool[Array, ""]:
            attempts, _, errors = state
            is_poor = is_refit & _exceed(errors, _POOR, data)
            return (attempts == 0) | (is_poor & (attempts < structured.starts))

        untried = jnp.int32(0), jax.lax.stop_gradient(last), jnp.zeros_like(data.y)
        return jax.lax.while_loop(goes_on, attempt, untried)[1:]

    def _caution(self, params: Params, data: Data) -> Scalar:
        """A factor on the bands of `structured`: they cover 95% as a rule, and at times 80%.

        Adaptive samples lie where the fit was least sure, so leaving them out says little of the
        places where it is sure, and the more freedom it has the more often that is wrongly.
        """
        return 1 + jnp.minimum(_CAUTION * self.structured.freedom(params.hyper, data), 1)

    def structured_fit(self, params: Parts, data: Data) -> Params:
        """As `structured` would have it alone."""
        calibration = params.first.calibration / self._caution(params.first, data)
        return params.first.replace(calibration=calibration)

    def _challenge(
        self, key: PRNGKeyArray, params: Parts, data: Data, errors: Errors, wanted: Array
    ) -> Parts:
        member = self.fronts.member(params.second)
        fronts, share = training.train(member, key, params.second, data, errors, wanted)
        return params.replace(second=select(wanted, fronts, params.second), share=share)

    def ensemble_share(self, posterior: Parts) -> Scalar | None:
        return None if posterior.second is None else posterior.share


def _exceed(errors: Errors, limit: ArrayLike, data: Data) -> Bool[Array, ""]:
    """Whether their root mean square does."""
    return dot(errors, errors) > data.count * jnp.square(limit)
