"""The deep Gaussian covariance network (Cremanns and Roos 2017; Lämmle et al. 2023, A.2.1)."""

from dataclasses import field
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int, PRNGKeyArray

from jaxsample.errors import check_setting, true_or_false, whole_number
from jaxsample.numerics.arrays import select
from jaxsample.numerics.data import Data
from jaxsample.numerics.hyperparameters import as_floats
from jaxsample.numerics.network import Network, checked_topology
from jaxsample.numerics.optimize.descent import Outcome
from jaxsample.numerics.optimize.training import cosine_adam
from jaxsample.numerics.pytree import static
from jaxsample.numerics.shapes import Point, Scalar
from jaxsample.surrogates.core import exact
from jaxsample.surrogates.core.exact import Hyperparameters
from jaxsample.surrogates.core.objective import Objective, TrainedGP
from jaxsample.surrogates.dgcn import calibration, prior, starts
from jaxsample.surrogates.dgcn.kernel import Bumps, Nonstationary
from jaxsample.surrogates.optional import is_cold

_NOISE_WIDTH = 4  # of the noise network's one hidden layer
# A refit searches afresh when the samples pass one of these: often, while that is cheap.
_SEARCHED_AT = (12, 16, 20, 26, 34, 48, 72, 112, 200)
_CALMER = 0.3  # a factor on the learning rate, or a varying fit that goes on loses what it has
_MOST_GAIN = 6  # nats a sample; if the margin is more, no varying start is tried


class Params(exact.Params):
    diverged: Bool[Array, ""] = field(kw_only=True)


class Noise(Network):
    def __call__(self, x: Point) -> Scalar:
        """σₙ²(x)."""
        return prior.USUAL_NOISE * jnp.exp(super().__call__(x)[0])


class _Search(NamedTuple):
    turn: Int[Array, ""]
    best: Outcome[Any]
    start: Int[Array, ""]  # the best varying one
    start_loss: Scalar
    held_out: Float[Array, "2 capacity"]  # errors and their variances, or NaN


class DGCN(TrainedGP):
    """A Gaussian process whose length scales and noise are functions, given by two networks.

    A fit maximises the marginal likelihood times a prior, from several starts, and keeps the best.
    Two starts stay stationary, and the others must beat them clearly.
    `DGCN(bumps=0, amplitudes=False)` has the paper's kernel. With gradients, Matérn 3/2 stands in
    for the absolute exponential, which has none.

    Args:
        hidden: the widths of the length-scale network's hidden layers, which are tanh.
        stiffness: the prior's precision on a unit's effect on the log length scales, near zero.
            Its tails are heavy.
        steps: the optimiser's steps from each start, and then again from the best.
        warm_steps: in the fits between two such searches, which go on from the last.
        learning_rate: Adam's, at its highest.
        optimizer: any of optax's, in place of that Adam.
        starts: how many there are, besides the stationary ones.
        bumps: how many Gaussian units stand beside the network, for localised features.
        amplitudes: whether each kernel's amplitude varies too.
        with_noise: whether predicted variances include the learnt noise, as in the paper. If not,
            they are those of the noise-free function.
        calibrated: whether a varying fit's error bars are widened to cover errors that networks
            make on samples withheld from them. That takes up to six more starts.
    """

    hidden: Any = static(default=(16,))
    stiffness: Float[ArrayLike, ""] = 256.0
    steps: int = static(default=300)
    warm_steps: int = static(default=60)
    learning_rate: Float[ArrayLike, ""] = 0.08
    starts: int = static(default=4, kw_only=True)
    bumps: int = static(default=3, kw_only=True)
    amplitudes: bool = static(default=True, kw_only=True)
    with_noise: bool = static(default=True, kw_only=True)
    calibrated: bool = static(default=True, kw_only=True)
    formerly: ClassVar[dict[str, Any]] = {
        "bumps": 0,
        "amplitudes": False,
        "with_noise": False,
        "calibrated": False,
    }
    rounding_margin = 1024  # Adam cannot step back from a failed factorisation
    interpolates = False
    bounds = None
    revision = 4

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("amplitudes", "with_noise", "calibrated"):
            object.__setattr__(self, name, true_or_false(name, getattr(self, name)))
        object.__setattr__(self, "hidden", checked_topology(self.hidden, "tanh"))
        for name, least in {"steps": 1, "warm_steps": 1, "starts": 0, "bumps": 0}.items():
            whole_number(name, getattr(self, name), least)
        check_setting("stiffness", self.stiffness)
        check_setting("learning_rate", self.learning_rate, positive=True)

    def prior_cost(self, hyper: Hyperparameters, dim: int) -> Scalar:
        return prior.penalty(hyper, self.stiffness)

    def _blank(self, data: Data, is_smooth: bool) -> Hyperparameters:
        """Constant length scales, amplitudes and noise. Made in NumPy, it compiles to nothing."""
        dim, terms, rng = data.dim, len(prior.LOG_VARIANCES), np.random.default_rng(0)
        outputs = terms * (dim + self.amplitudes)
        widths = prior.LOG_WIDTH + np.outer(np.linspace(-0.2, 0.3, self.bumps), np.ones(dim))
        bumps: Any = (0 * widths, widths, np.zeros((self.bumps, outputs)))
        variances: Any = prior.LOG_VARIANCES
        lengths: Any = np.full((terms, dim), prior.log_length(dim))
        network = Network.silent(rng, (dim, *self.hidden, outputs))
        kernel = Nonstationary(
            variances, lengths, network, Bumps(*bumps) if self.bumps else None, is_smooth
        )
        noise = Noise.silent(rng, (dim, _NOISE_WIDTH, 1))
        return as_floats(Hyperparameters(kernel, noise), data.y.dtype)

    def init(self, key: PRNGKeyArray, data: Data) -> Params:
        zero, never = jnp.zeros((), data.y.dtype), jnp.int32(0)
        hyper = self._blank(data, self.takes_gradients and data.gradient is not None)
        factor = zero + 1 if self.calibrated else None
        return Params(hyper, zero, never, never, factor, diverged=jnp.array(False))

    def _descend(self, hyper: Any, data: Data, steps: ArrayLike, rate: ArrayLike) -> Outcome[Any]:
        """Its loss has the margin, if that applies."""
        objective = Objective(self, hyper, data)
        minimiser = objective.minimiser(cosine_adam(rate, steps, data.y.dtype, ramp=10))
        found, value = minimiser.run(objective.packing.pack(hyper), steps).last
        hyper = objective.packing.unpack(found)
        return Outcome(hyper, value + hyper.kernel.varies * prior.margin(data) / objective.count)

    def _errors(self, params: Params, seen: Data, data: Data) -> Float[Array, "2 capacity"]:
        """At each row of `data`, the error of the model given `seen`, and its variance."""
        noisy = self.replace(with_noise=True)
        posterior = noisy.settled(params.replace(calibration=None), seen)[1]
        mean, variance = jax.vmap(noisy.predict, (None, 0))(posterior, data.x)
        return jnp.stack([data.y - mean, variance])

    def _search(self, params: Params, data: Data, afresh: Bool[Array, ""]) -> _Search:
        """One loop, so that the loss is compiled once.

        Its turns are the last fit and, if `afresh`, each start, the best again, and then the folds.
        """
        blank, misfit = self._blank(data, params.hyper.kernel.is_smooth), starts.misfits(data)
        key = jax.random.fold_in(jax.random.key(0), data.count)
        hopeful = prior.margin(data) < _MOST_GAIN * data.count
        stationary = len(starts.STATIONARY)
        tries = stationary + self.starts * hopeful

        def unfinished(search: _Search) -> Bool[Array, ""]:
            folds = calibration.folds_to_try(data) * search.best.found.kernel.varies
            return search.turn < afresh * (tries + 1 + self.calibrated * folds)

        def take_turn(search: _Search) -> _Search:
            turn, best, start, start_loss, held_out = search
            fold, fresh = turn - tries - 1, (turn >= 0) & (turn != tries)
            hyper = starts.start(key, jnp.where(fold < 0, turn, start), blank, data, misfit)
            hyper = select(fresh, hyper, best.found)
            withheld = calibration.in_fold(data, fold)
            seen = data.replace(mask=data.mask & ~withheld)
            steps = jnp.where(turn < 0, self.warm_steps, self.steps)
            rate = self.learning_rate * jnp.where(hyper.kernel.varies, _CALMER, 1)
            tried = self._descend(hyper, seen, steps, rate)

            best = select((fold < 0) & (tried.loss < best.loss), tried, best)
            leads = (turn >= stationary) & (turn < tries) & (tried.loss < start_loss)
            start, start_loss = select(leads, (turn, tried.loss), (start, start_loss))
            if self.calibrated:
                errors = self._errors(params.replace(hyper=tried.found), seen, data)
                held_out = jnp.where(withheld, errors, held_out)
            return _Search(turn + 1, best, start, start_loss, held_out)

        first, inf = -(params.fitted_on > 0).astype(jnp.int32), jnp.array(jnp.inf, data.y.dtype)
        unknown = jnp.full((2, data.capacity), jnp.nan, data.y.dtype)
        begun = _Search(first, Outcome(params.hyper, inf), jnp.int32(stationary), inf, unknown)
        return jax.lax.while_loop(unfinished, take_turn, begun)

    def fit(self, key: PRNGKeyArray, params: Params, data: Data) -> Params:
        """It is a function of `params` and the data alone: the starts are fixed for each count."""
        self, params, data = jax.lax.stop_gradient((self, params, data))
        marks = jnp.array(_SEARCHED_AT)
        passed = (params.fitted_on < marks) & (data.count >= marks)
        afresh = is_cold(data.count, params.fitted_on) | passed.any()
        search = self._search(params, data, afresh)
        hyper, diverged, factor = search.best.found, search.best.diverged, params.calibration
        if factor is not None:
            errors, variances = search.held_out
            needed = calibration.factor(errors, variances, data.noise)
            factor = jnp.where(afresh & ~diverged, needed, factor)
        fitted_on = jnp.where(diverged, params.fitted_on, data.count).astype(jnp.int32)
        found = Params(
            hyper, params.constant, fitted_on, params.fits + 1, factor, diverged=diverged
        )
        return self.settled(found, data)[0] if self.constant_mean else found

    def diverged(self, params: Params) -> Bool[Array, ""]:
        return params.diverged

    def posterior(self, params: Any, data: Data) -> exact.Posterior:
        noise = params.hyper.noise if self.with_noise else None
        return super().posterior(params, data).replace(noise=noise)
