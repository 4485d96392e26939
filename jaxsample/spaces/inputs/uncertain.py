"""An input that follows one of SciPy's continuous distributions."""

import functools
import math
import numbers
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from jaxsample.errors import InputError, unknown_name
from jaxsample.spaces.inputs.base import ROUNDING, Input
from jaxsample.spaces.transform import Axis, LogAxis, TailedAxis, Values

_RARE = 1e-4  # the probability beyond each end of the axis
_NEVER = 1e-12  # keeps quantiles finite
_CALL = re.compile(r"\s*(?:scipy\.)?(?:stats\.)?(\w+)\s*(?:\((.*)\))?\s*")
_FAMILIES = {"normal": "norm", "gaussian": "norm", "exponential": "expon"}
_NORMAL = {"mean": "loc", "mu": "loc", "std": "scale", "sigma": "scale"}


@dataclass(frozen=True)
class Uncertain(Input):
    """`low` and `high` truncate the distribution."""

    family: str
    parameters: tuple[tuple[str, float], ...]
    low: float = -math.inf
    high: float = math.inf
    log: bool | None = None  # by default, whichever scale suits it

    def __str__(self) -> str:
        parameters = ", ".join(f"{key}={value:.12g}" for key, value in self.parameters)
        is_cut = math.isfinite(self.low) or math.isfinite(self.high)
        return f"{self.family}({parameters})" + f", from {self.low:g} to {self.high:g}" * is_cut

    def as_json(self) -> Any:
        bounds = {"low": self.low, "high": self.high}
        # JSON has no number for infinity, so such parameters are written in a call.
        call = ", ".join(f"{key}={value}" for key, value in self.parameters if math.isinf(value))
        described: dict[str, Any] = {"distribution": self.family + f"({call})" * bool(call)}
        described |= {key: value for key, value in self.parameters if math.isfinite(value)}
        described |= {end: value for end, value in bounds.items() if math.isfinite(value)}
        return described | ({} if self.log is None else {"log": self.log})

    @functools.cached_property
    def _law(self) -> Any:
        return _family(self.family)(**dict(self.parameters))

    @functools.cached_property
    def _kept(self) -> tuple[float, float]:
        """The probability below `low`, and that between the bounds."""
        below, until = self._law.cdf([self.low, self.high])
        return below, until - below

    def check(self) -> None:
        if math.isnan(self._law.support()[0]):
            raise InputError(
                f"Input {self.name!r} has {dict(self.parameters)}, which {self.family} does not "
                f"take; see scipy.stats.{self.family}."
            )
        low, high = self.spread(np.array([_RARE, 1 - _RARE]))
        if not (self._kept[1] > 1e-9 and low < high and math.isfinite(high - low)):
            raise InputError(
                f"Input {self.name!r} has no probability to spread between {self.low} and "
                f"{self.high}; check its parameters and bounds."
            )
        if self.log and self.support[0] < 0:
            raise InputError(f"Input {self.name!r} can be negative; drop log, or give low > 0.")

    def as_meant(self) -> "Uncertain":
        """SciPy's plain uniform distribution lies on [0, 1]; with bounds beyond, between those."""
        is_plain = (self.family, dict(self.parameters)) == ("uniform", {"loc": 0, "scale": 1})
        if (
            is_plain
            and math.isfinite(width := self.high - self.low)
            and (self.low < 0 or self.high > 1)
        ):
            return replace(self, parameters=(("loc", self.low), ("scale", width)))
        return self

    def check_bounds(self) -> None:
        """Refuse bounds that promise values which the distribution never takes."""
        least, most = self._law.support()
        slack = ROUNDING * (self.axis.high - self.axis.low)
        if -math.inf < self.low < least - slack or most + slack < self.high < math.inf:
            raise InputError(
                f"Input {self.name!r} is {self}, but that distribution only reaches from "
                f"{least:g} to {most:g}. `low` and `high` truncate it: drop the one that is "
                "beyond, or move and stretch the distribution with `loc` and `scale`."
            )

    @functools.cached_property
    def axis(self) -> Axis:
        """Linear, unless another scale gives the bulk of the probability much more room."""
        quantiles = self.spread(np.array([_RARE, 0.1, 0.5, 0.9, 1 - _RARE]))
        low, lower, median, upper, high = quantiles.tolist()
        if self.log is not None:
            return (LogAxis if self.log else Axis)(low, high)
        handicaps = {Axis(low, high): 1.0, TailedAxis(low, high, median, upper - lower): 2.0}
        if self.support[0] >= 0 and low > 0:
            handicaps[LogAxis(low, high)] = 1.5
        return max(handicaps, key=lambda a: (a.share(upper) - a.share(lower)) / handicaps[a])

    @functools.cached_property
    def support(self) -> tuple[float, float]:
        low, high = self._law.support()
        return max(float(low), self.low), min(float(high), self.high)

    def spread(self, uniform: Values) -> Values:
        below, between = self._kept
        return self.snap(self._law.ppf(np.clip(below + between * uniform, _NEVER, 1 - _NEVER)))

    def cdf(self, values: Values) -> Values:
        below, between = self._kept
        return np.clip((self._law.cdf(values) - below) / between, 0, 1)

    def density(self, values: Values) -> Values:
        return self._law.pdf(self.snap(values)) / self._kept[1]


def has_parameters(given: Any, keywords: Mapping[str, Any]) -> bool:
    _, arguments, named = _parts(given)
    return bool(arguments or named or keywords)


def described(given: Any, keywords: Mapping[str, Any]) -> tuple[str, tuple[tuple[str, float], ...]]:
    """A distribution's name and parameters, from SciPy's object, or its name or call as text."""
    name, arguments, named = _parts(given)
    name = _FAMILIES.get(name.lower(), name.lower())
    shapes = (_family(name).shapes or "").replace(",", " ").split()
    known, values = [*shapes, "loc", "scale"], {"loc": 0.0, "scale": 1.0}
    if len(arguments) > len(known):
        raise InputError(f"{name} is given {len(arguments)} parameters; it takes {known}.")
    for key, value in [*zip(known, arguments, strict=False), *named.items(), *keywords.items()]:
        if (key := _NORMAL.get(key, key) if name == "norm" else key) not in known:
            raise unknown_name(f"parameter of {name}:", key, known)
        value = value[()] if isinstance(value, np.ndarray) else value
        if not isinstance(value, numbers.Real) or isinstance(value, bool) or math.isnan(value):
            raise InputError(f"The parameter {key} of {name} is {value!r}; give one number.")
        values[key] = float(value)
    if missing := [key for key in shapes if key not in values]:
        raise InputError(f"{name} lacks {missing}; give them as scipy.stats.{name} takes them.")
    return name, tuple((key, values[key]) for key in known)


def _parts(given: Any) -> tuple[str, Sequence[Any], Mapping[str, Any]]:
    if isinstance(given, str) and (call := _CALL.fullmatch(given)):
        entries = [entry.rpartition("=") for entry in (call[2] or "").split(",") if entry.strip()]
        pairs = [(key.strip(), _number(value)) for key, _, value in entries]
        return call[1], [v for key, v in pairs if not key], {key: v for key, v in pairs if key}
    if isinstance(given, Mapping) and isinstance(given.get("name"), str):
        return given["name"], (), {key: value for key, value in given.items() if key != "name"}
    from scipy import stats

    if isinstance(given, stats.Normal):
        return "norm", (given.mean(), given.standard_deviation()), {}
    if isinstance(given, stats.Uniform):
        return "uniform", (given.a, given.b - given.a), {}
    family: Any = getattr(given, "dist", given)
    # A subclass may bear a name of SciPy's, and yet not be what that name would bring back.
    namesake = vars(stats).get(str(getattr(family, "name", "")))
    if namesake is not None and isinstance(namesake, family.__class__):
        return family.name, getattr(given, "args", ()), getattr(given, "kwds", {})
    raise InputError(
        f"The distribution is {str(given)[:60]}; give one of SciPy's own, as in "
        "scipy.stats.norm(2, 1.5), or its name and parameters."
    )


def _number(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text.strip()


def _family(name: str) -> Any:
    from scipy import stats

    if isinstance(family := vars(stats).get(name), stats.rv_continuous):
        return family
    if isinstance(family, stats.rv_discrete):
        raise InputError(f"{name} is a discrete distribution; give a continuous one, or levels.")
    known = [key for key, each in vars(stats).items() if isinstance(each, stats.rv_continuous)]
    raise unknown_name("distribution", name, known)
