"""A function on a box: one that JAX traces, or any other, which is then called on the host."""

import functools
import math
import traceback
import zlib
from collections.abc import Callable
from pathlib import PurePath
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray

from jaxsample import designs
from jaxsample.errors import InputError, in_a_line, true_or_false, whole_number
from jaxsample.numerics.callback import call_back
from jaxsample.numerics.shapes import Point, Scalar
from jaxsample.numerics.streams import Use, stream

TEST_POINTS, TEST_POINTS_ON_THE_HOST = 8192, 512  # of the default protocol

Interval = tuple[float, float]
Definitions = dict[str, tuple[Callable[[Point], Scalar], list[Interval]]]


def checked_bounds(bounds: Any) -> Float[np.ndarray, "dim 2"]:
    """The bounds as a read-only array, if they are finite (low, high) pairs."""
    remedy = "give one (low, high) pair per input, as in [(0, 1), (2, 5)]"
    try:
        box = np.array(bounds, float)
    except (TypeError, ValueError):
        raise InputError(f"bounds is {bounds!r}; {remedy}.") from None
    if box.ndim != 2 or box.shape[1] != 2 or len(box) == 0:
        raise InputError(f"bounds has shape {box.shape}; {remedy}.")
    for index, (low, high) in enumerate(box.tolist()):
        if not (np.isfinite(high - low) and low < high):
            raise InputError(
                f"The bounds of input {index} are ({low}, {high}); give finite numbers, low < high."
            )
    box.flags.writeable = False
    return box


class Answer(NamedTuple):
    """What came of one call of a function on the host."""

    y: float  # NaN if it failed
    reason: str = ""


@jax.tree_util.register_static
class Problem:
    """A function to learn: `fn` maps one point in physical units to one number.

    >>> bowl = Problem("bowl", lambda x: jnp.sum(x**2), [(-1, 1), (0, 5)])
    >>> float(bowl([1.0, 2.0]))
    5.0

    Args:
        name: what results call it. It also seeds the runs' random choices.
        fn: the function.
        bounds: a (low, high) pair for each input.
        traceable: whether `fn` is written in JAX. If not, it is called with a NumPy float64 array,
            only at points whose values are needed, and a sweep keeps its answers.
        test_points: how many points measure the error. By default the protocol decides, but the
            built-in ones give a function that is not traceable 512.
        version: stands for `fn` in a sweep's folder, in place of its code and all that it uses.
            Change it whenever the function's values change.
    """

    def __init__(
        self,
        name: str,
        fn: Callable[[Any], Any],
        bounds: Any,
        traceable: bool = True,
        *,
        test_points: int | None = None,
        version: str | int | None = None,
    ) -> None:
        if not isinstance(name, str) or not name.strip():
            raise InputError(f"The problem's name is {name!r}; give a non-empty string.")
        if not callable(fn):
            raise InputError(f"fn is {fn!r}; give a function of one point.")
        if not isinstance(version, str | int | None):
            raise InputError(f"version is {version!r}; give a string or a whole number.")
        self._name, self._fn, self._bounds = name, fn, checked_bounds(bounds)
        self.traceable = true_or_false("traceable", traceable)
        self.test_points = (
            None if test_points is None else whole_number("test_points", test_points, 2)
        )
        self.version = None if version is None else str(version)

    @property
    def fn(self) -> Callable[[Any], Any]:
        return self._fn

    @property
    def name(self) -> str:
        return self._name

    @property
    def bounds(self) -> Float[np.ndarray, "dim 2"]:
        return self._bounds

    @property
    def dim(self) -> int:
        return len(self.bounds)

    def __repr__(self) -> str:
        return f"Problem({self.name!r}, dim={self.dim})"

    def __call__(self, x: Any) -> Any:
        """The value at one point, in physical units."""
        is_traced = any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(x))
        x = jnp.asarray(x) if self.traceable or is_traced else np.array(x, float)
        if x.shape != (self.dim,):
            raise InputError(
                f"Problem {self.name!r} takes one point of shape ({self.dim},), not {x.shape}; "
                "use jax.vmap for several."
            )
        if not (self.traceable or is_traced):
            return self._number(self._fn(x))
        x = x.astype(jnp.result_type(x, float))
        if not self.traceable:
            return call_back(lambda point: self.answer(point).y, (), x)
        try:
            value = self._fn(x)
            y = None if value is None else jnp.asarray(value)
        except Exception as error:
            # NumPy code meets a tracer with errors of every kind, and not only with JAX's own.
            if isinstance(error, InputError) or not is_traced:
                raise
            raise InputError(
                f"JAX cannot trace problem {self.name!r}: {_explained(error)}. If it is written "
                "with NumPy or calls a simulator, pass traceable=False to js.Problem; or else "
                "write it with jax.numpy and jnp.where."
            ) from error
        if y is None or y.size != 1 or jnp.iscomplexobj(y):
            raise self._refusal("None" if y is None else f"{y.dtype} of shape {y.shape}")
        return y.reshape(()).astype(x.dtype)

    def answer(self, x: Float[np.ndarray, "dim"]) -> Answer:
        """Call `fn` on the host. A failure at this point is a value, and not an error."""
        try:
            value = self._fn(np.array(x, float))  # a copy, which it may change
        except (Exception, SystemExit) as error:
            return Answer(math.nan, _explained(error))
        y = math.nan if value is None else float(self._number(value))
        if math.isfinite(y):
            return Answer(y)
        return Answer(math.nan, f"it returned {None if value is None else y}")

    def _number(self, value: Any) -> np.float64:
        try:
            y = np.asarray(value)
            if y.size == 1 and y.dtype.kind in "biufO" and value is not None:
                return np.float64(float(y.item()))
        except (TypeError, ValueError):
            pass
        raise self._refusal(f"{value!r:.60}")

    def _refusal(self, got: str) -> InputError:
        return InputError(f"Problem {self.name!r} returned {got}; return one real number.")

    @functools.cached_property
    def outline(self) -> "Problem":
        """Its name and box alone. Programs that take this hold no user's code, and so are kept."""
        return Problem(self.name, _unknown, self.bounds)

    @functools.cached_property
    def tested(self) -> dict[bytes, float]:
        """The values at test points that `js.run` has had from the host, by each point's bytes."""
        return {}

    def key(self, seed: int) -> PRNGKeyArray:
        """The key that a sweep uses for this problem and seed, so that `js.run` can repeat it."""
        return jax.random.fold_in(jax.random.key(seed), np.uint32(zlib.crc32(self.name.encode())))

    def instance(self, key: PRNGKeyArray) -> "Problem":
        """The function that the run with this key learns: for a plain problem, always the same."""
        return self

    def test_set(self, seed: int = 0, count: int | None = None) -> tuple[np.ndarray, np.ndarray]:
        """The points, in physical units, and the values that a sweep scores this seed against.

        `count` is the sweep's number of test points, if that is not the default. A function on
        the host is called at each, and has the same ones for every seed.
        """
        usual = TEST_POINTS if self.traceable else TEST_POINTS_ON_THE_HOST
        count = whole_number("count", count or self.test_points or usual, 2)
        with jax.enable_x64():
            key = self.key(whole_number("seed", seed, 0) * self.traceable)
            x = self.from_unit(designs.sobol(stream(key, Use.TEST), count, self.dim))
            if self.traceable:
                return np.asarray(x), np.asarray(jax.jit(jax.vmap(self.instance(key)))(x))
        return np.asarray(x), np.array([self.answer(point).y for point in np.asarray(x)])

    def to_unit(self, x: Any) -> Any:
        """The reverse of `from_unit`."""
        low, high = self.bounds.T.astype(x.dtype)
        return (x - low) / (high - low)

    def from_unit(self, unit: Float[Array, "... dim"]) -> Float[Array, "... dim"]:
        """Points of the unit cube, in physical units."""
        low, high = jnp.asarray(self.bounds.T, unit.dtype)
        return jnp.clip(low + unit * (high - low), low, high)


def _unknown(x: Point) -> Scalar:
    return jnp.full_like(x[0], jnp.nan)


def _explained(error: BaseException) -> str:
    """The error of a problem's function, with the last line of that function's file it came by."""
    frames = traceback.extract_tb(error.__traceback__)[1:]
    own = [frame for frame in frames if frame.filename == frames[0].filename]
    place = f" ({PurePath(own[-1].filename).name}, line {own[-1].lineno})" if own else ""
    return in_a_line(error) + place


@jax.tree_util.register_static
class Family(Problem):
    """A problem that is new for each seed: `draw(key)` returns a function of one point.

    Called directly, it is the function of seed 0.

    >>> lines = Family("lines", lambda key: lambda x: jax.random.normal(key) * x[0], [(0, 1)])
    >>> bool(lines.instance(lines.key(0))([1.0]) == lines([1.0]))
    True
    """

    def __init__(
        self, name: str, draw: Callable[[PRNGKeyArray], Callable[[Array], ArrayLike]], bounds: Any
    ) -> None:
        super().__init__(name, draw, bounds)  # type: ignore[arg-type]
        self._draw = draw

    def __call__(self, x: Any) -> Scalar:
        return self.instance(self.key(0))(x)

    def instance(self, key: PRNGKeyArray) -> Problem:
        unrelated = jax.random.fold_in(key, 2**31 - 1)  # to the streams that a run folds in
        return Problem(self.name, self._draw(unrelated), self.bounds)
