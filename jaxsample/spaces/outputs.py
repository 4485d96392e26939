"""A simulator's outputs: their names, and the scale on which each is modelled."""

import dataclasses
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Self

import numpy as np
from jaxtyping import Bool

from jaxsample.errors import InputError, unknown_name
from jaxsample.spaces.runs import MAX_OUTPUTS, Run
from jaxsample.spaces.space import Space


class Outputs(tuple[str, ...]):
    """The names. Those in `logs` are positive, and models see their logarithms."""

    logs: frozenset[str]

    def __new__(cls, names: Iterable[str], logs: Iterable[str] = ()) -> Self:
        outputs = super().__new__(cls, names)
        outputs.logs = frozenset(logs)
        return outputs

    @classmethod
    def of(cls, given: Any, space: Space) -> Self:
        """From a count, a name, several names, or a mapping of names to their settings."""
        names = [given] if isinstance(given, str) else given
        if isinstance(given, int) and 1 <= given <= MAX_OUTPUTS:
            is_taken = any(name.rstrip("0123456789") == "y" for name in space.names)
            prefix = "output" if is_taken else "y"
            names = [prefix] if given == 1 else [f"{prefix}{index}" for index in range(given)]
        if not (
            isinstance(names, list | tuple | Mapping)
            and 1 <= len(names) <= MAX_OUTPUTS
            and all(isinstance(name, str) and name.strip() for name in names)
        ):
            raise InputError(f"outputs is {given!r}; give from 1 to {MAX_OUTPUTS} names.")
        for name in names:
            if [*names, *space.names].count(name) > 1:
                raise InputError(f"The name {name!r} is used twice; rename one input or output.")
        if isinstance(given, Mapping):
            return cls(given, [name for name, settings in given.items() if _is_log(name, settings)])
        return cls(names, getattr(given, "logs", ()))

    def as_json(self) -> Any:
        """What `of` takes."""
        return {name: {"log": name in self.logs} for name in self} if self.logs else list(self)

    @property
    def are_logs(self) -> Bool[np.ndarray, "outputs"]:
        return np.array([name in self.logs for name in self], bool)

    def label(self, name: str) -> str:
        """What is modelled."""
        return f"log({name})" if name in self.logs else name

    def screened(self, run: Run) -> Run:
        """The run, which has failed if one of its results should have a logarithm and has none."""
        if self.logs and run.status == "ok":
            for name, value in zip(self, run.y or (), strict=False):
                if name in self.logs and value <= 0:
                    reason = f"{name} was {value}, and a logarithmic output must be above 0"
                    return dataclasses.replace(run, status="failed", std=None, reason=reason)
        return run

    def modelled(self, runs: Sequence[Run]) -> list[Run]:
        """The runs as models see them. The noise of a logarithm is the relative noise."""
        logs = self.are_logs.tolist()

        def modelled(run: Run) -> Run:
            if run.status != "ok" or run.y is None:
                return run
            y = tuple(math.log(v) if log else v for v, log in zip(run.y, logs, strict=True))
            std = run.std and tuple(np.divide(run.std, np.where(logs, run.y, 1)).tolist())
            return dataclasses.replace(run, y=y, std=std)

        return list(map(modelled, runs) if self.logs else runs)

    def restored(self, values: Any, xp: Any = np) -> Any:
        """Modelled values, with a last axis over the outputs, in the user's units."""
        # Zeroed first, since an exponential that overflows would spoil the others' derivatives.
        logarithms = xp.clip(xp.where(self.are_logs, values, 0), -708, 709)
        return xp.where(self.are_logs, xp.exp(logarithms), values)

    def rates(self, values: Any, xp: Any = np) -> Any:
        """The derivative of `restored`."""
        return xp.where(self.are_logs, self.restored(values, xp), 1)


def _is_log(name: str, settings: Any) -> bool:
    settings = {} if settings is None else settings
    if not isinstance(settings, Mapping):
        raise InputError(f"Output {name!r} is {settings!r}; give {{}}, or settings such as log.")
    if "size" in settings:
        raise InputError(
            f"Output {name!r} has a size, but curves and fields are not supported yet; name each "
            f"of its values as an output, up to {MAX_OUTPUTS} in all."
        )
    for key in settings.keys() - {"log"}:
        raise unknown_name(f"setting of output {name!r}:", key, ["log"])
    if not isinstance(log := settings.get("log", False), bool | np.bool_):
        raise InputError(f"Output {name!r} has log={log!r}; give true or false.")
    return bool(log)
