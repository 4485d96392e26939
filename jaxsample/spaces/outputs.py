"""A simulator's outputs: their names and sizes, and the scale on which each is modelled."""

import dataclasses
import functools
import itertools
import numbers
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Self

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxsample.errors import InputError, unknown_name
from jaxsample.spaces.runs import LARGEST_OUTPUT, MAX_OUTPUTS, MAX_VALUES, Run
from jaxsample.spaces.space import Space
from jaxsample.spaces.vector import frozen

_MOST_APART = 50  # outputs that get a model each; more share a basis


class Outputs(tuple[str, ...]):
    """The names. Those in `logs` are positive, and models see their logarithms.

    Those in `sizes` are arrays. A run has the values of all its outputs in one flat row.
    """

    logs: frozenset[str]
    sizes: Mapping[str, int] = {}

    def __new__(
        cls, names: Iterable[str], logs: Iterable[str] = (), sizes: Mapping[str, int] | None = None
    ) -> Self:
        outputs = super().__new__(cls, names)
        outputs.logs, outputs.sizes = frozenset(logs), dict(sizes or {})
        return outputs

    @classmethod
    def of(cls, given: Any, space: Space) -> Self:
        """From a count of values, a name, several names, or a mapping of names to settings."""
        names = [given] if isinstance(given, str) else given
        if isinstance(given, int) and given >= 1:
            is_taken = any(name.rstrip("0123456789") == "y" for name in space.names)
            prefix = "output" if is_taken else "y"
            if given > MAX_OUTPUTS:
                return cls.of({prefix: {"size": given}}, space)
            names = [prefix] if given == 1 else [f"{prefix}{index}" for index in range(given)]
        if isinstance(names, list | tuple | Mapping) and len(names) > MAX_OUTPUTS:
            raise InputError(
                f"There are {len(names):,} outputs, and at most {MAX_OUTPUTS:,} can have names; "
                f"make them one output, as in {{'field': {{'size': {len(names)}}}}}."
            )
        if not (
            isinstance(names, list | tuple | Mapping)
            and names
            and all(isinstance(name, str) and name.strip() for name in names)
        ):
            raise InputError(f"outputs is {given!r}; give one name or more, in a list or a dict.")
        for name in names:
            if [*names, *space.names].count(name) > 1:
                raise InputError(f"The name {name!r} is used twice; rename one input or output.")
        if not isinstance(given, Mapping):
            return cls(names, getattr(given, "logs", ()), getattr(given, "sizes", {}))
        read = {name: _settings(name, settings) for name, settings in given.items()}
        sizes = {name: size for name, (_, size) in read.items() if size}
        outputs = cls(given, [name for name, (log, _) in read.items() if log], sizes)
        if outputs.width > MAX_VALUES:
            raise InputError(
                f"The outputs have {outputs.width:,} values; thin them to at most {MAX_VALUES:,}."
            )
        return outputs

    def as_json(self) -> Any:
        """What `of` takes."""
        if not (self.logs or self.sizes):
            return list(self)
        sizes = {name: {"size": size} for name, size in self.sizes.items()}
        return {name: {"log": name in self.logs} | sizes.get(name, {}) for name in self}

    @functools.cached_property
    def spans(self) -> dict[str, slice]:
        """Where each output is in a run's row."""
        ends = itertools.accumulate((self.sizes.get(name, 1) for name in self), initial=0)
        return dict(zip(self, itertools.starmap(slice, itertools.pairwise(ends)), strict=True))

    @property
    def width(self) -> int:
        return len(self) + sum(self.sizes.values()) - len(self.sizes)

    @functools.cached_property
    def owners(self) -> Int[np.ndarray, "width"]:
        """The output that each value belongs to."""
        return np.repeat(np.arange(len(self)), [self.sizes.get(name, 1) for name in self])

    @functools.cached_property
    def are_logs(self) -> Bool[np.ndarray, "width"]:
        return np.array([name in self.logs for name in self], bool)[self.owners]

    @property
    def share_a_basis(self) -> bool:
        return bool(self.sizes) or len(self) > _MOST_APART

    def label(self, name: str) -> str:
        """What is modelled."""
        return f"log({name})" if name in self.logs else name

    def name_of(self, column: int) -> str:
        """Of one value, such as `swing[12]`."""
        name = self[self.owners[column]]
        return f"{name}[{column - self.spans[name].start}]" if name in self.sizes else name

    def shaped(self, values: Any, axis: int = -1) -> Any:
        """Flat rows as a user gets them: a lone number loses its axis, and arrays go by name."""
        before = (slice(None),) * (axis % values.ndim)
        if not self.sizes:
            return values[(*before, 0)] if len(self) == 1 else values
        parts = {
            name: values[(*before, span if name in self.sizes else span.start)]
            for name, span in self.spans.items()
        }
        return parts[self[0]] if len(self) == 1 else parts

    def flat(self, shaped: Any) -> Float[np.ndarray, "n width"]:
        """The inverse of `shaped`, for many points."""
        return np.column_stack(list(shaped.values()) if isinstance(shaped, dict) else [shaped])

    def pooled(self, values: Float[np.ndarray, "n width"]) -> Float[np.ndarray, "outputs"]:
        """Each output's root mean square, which does not overflow or underflow on the way."""
        starts = [span.start for span in self.spans.values()]
        sizes = np.maximum.reduceat(np.abs(values).max(axis=0), starts).clip(np.finfo(float).tiny)
        squares = np.mean((values / sizes[self.owners]) ** 2, axis=0)
        return sizes * np.sqrt(np.add.reduceat(squares, starts) / np.bincount(self.owners))

    def extremes(self, run: Run) -> Sequence[float]:
        """A number for each output: of an array, the value that is farthest from 0, or from 1."""
        if not self.sizes:
            return run.y or ()
        y = np.asarray(run.y)
        sizes = np.abs(np.log(y, out=y.copy(), where=self.are_logs & (y > 0)))
        return [y[span][sizes[span].argmax()] for span in self.spans.values()]

    def screened(self, run: Run) -> Run:
        """The run, which has failed if one of its results should have a logarithm and has none."""
        if self.logs and run.status == "ok" and run.y and len(run.y) == self.width:
            for column in np.flatnonzero(self.are_logs & (np.asarray(run.y) <= 0))[:1]:
                reason = (
                    f"{self.name_of(column)} was {run.y[column]}, and a logarithmic output must "
                    "be above 0"
                )
                return dataclasses.replace(run, status="failed", reason=reason)
        return run

    def only(self, names: Iterable[str]) -> Self:
        kept = list(names)
        sizes = {name: self.sizes[name] for name in kept if name in self.sizes}
        return type(self)(kept, self.logs.intersection(kept), sizes)

    def columns(self, names: Iterable[str]) -> list[int]:
        """Of these outputs, in a run's row."""
        return [column for name in names for column in range(self.width)[self.spans[name]]]

    def present(self, run: Run) -> Bool[np.ndarray, "outputs"]:
        """The outputs that a run has. One unusable value spoils its own output, and no other."""
        if run.status == "ok" or not (run.has_ended and run.y and len(run.y) == self.width):
            return np.full(len(self), run.status == "ok")
        y = np.asarray(run.y)
        is_usable = (np.abs(y) <= LARGEST_OUTPUT) & ~(self.are_logs & (y <= 0))
        return np.logical_and.reduceat(is_usable, [span.start for span in self.spans.values()])

    def usable(self, run: Run) -> Run:
        """The run with NaN for all of an output that it lacks, and no `y` if it lacks them all."""
        if run.status == "ok" or run.y is None:
            return run
        if not (present := self.present(run)).any():
            return dataclasses.replace(run, y=None, std=None, gradient=None)
        return dataclasses.replace(run, y=frozen(np.where(present[self.owners], run.y, np.nan)))

    def recast(self, run: Run, source: "Outputs") -> Run:
        """A run that has the outputs `source`, with these in their place, matched by name."""
        if self == source or not run.y or len(run.y) != source.width:
            return run
        shared = [name for name in self if name in source.spans]

        def moved(rows: Any, blank: float) -> np.ndarray:
            placed = np.full((self.width, *np.shape(rows)[1:]), blank)
            placed[self.columns(shared)] = np.asarray(rows)[source.columns(shared)]
            return placed

        y, std, status = moved(run.y, np.nan), run.std and frozen(moved(run.std, 0.0)), run.status
        if run.has_ended and np.all(np.abs(y) <= LARGEST_OUTPUT):
            status = "ok"
        elif run.has_ended and len(shared) < len(self) and source.present(run).any():
            status = "incomplete"
        run = run.with_slopes(moved(run.slopes(), np.nan)) if run.gradient else run
        reason = "" if status == "ok" else run.reason
        return dataclasses.replace(run, status=status, y=frozen(y), std=std, reason=reason)

    def modelled(self, runs: Sequence[Run]) -> list[Run]:
        """The runs as models see them. The noise of a logarithm is the relative noise."""

        def modelled(run: Run) -> Run:
            if not self.logs or run.y is None:
                return run
            y = np.array(run.y)
            rates = np.where(self.are_logs, y, 1)
            return dataclasses.replace(
                run.with_slopes(run.slopes() / rates[:, None]) if run.gradient else run,
                y=frozen(np.log(y, out=y, where=self.are_logs)),
                std=run.std and frozen(np.nan_to_num(run.std / rates)),
            )

        return [modelled(self.usable(run)) for run in runs]

    def restored(self, values: Any, xp: Any = np) -> Any:
        """Modelled values, with a last axis over a run's row, in the user's units."""
        if not self.logs:
            return values
        # Zeroed first, since an exponential that overflows would spoil the others' derivatives.
        logarithms = xp.clip(xp.where(self.are_logs, values, 0), -708, 709)
        return xp.where(self.are_logs, xp.exp(logarithms), values)

    def rates(self, values: Any, xp: Any = np) -> Any:
        """The derivative of `restored`."""
        return xp.where(self.are_logs, self.restored(values, xp), 1)


def _settings(name: str, settings: Any) -> tuple[bool, int | None]:
    """Whether the output is logarithmic, and its size."""
    settings = {} if settings is None else settings
    if not isinstance(settings, Mapping):
        raise InputError(f"Output {name!r} is {settings!r}; give {{}}, or settings such as log.")
    for key in settings.keys() - {"log", "size"}:
        raise unknown_name(f"setting of output {name!r}:", key, ["log", "size"])
    if not isinstance(log := settings.get("log", False), bool | np.bool_):
        raise InputError(f"Output {name!r} has log={log!r}; give true or false.")
    if "size" not in settings:
        return bool(log), None
    if not isinstance(size := settings["size"], numbers.Integral) or size is True or size < 1:  # type: ignore[comparison-overlap]
        raise InputError(
            f"Output {name!r} has size={size!r}; give the number of its values, as one whole "
            "number. An array with several axes is taken row by row."
        )
    return bool(log), int(size)
