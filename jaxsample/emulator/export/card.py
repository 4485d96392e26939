"""What an exported file says of its model: the inputs, the outputs, and how accurate it is."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

from jaxsample.emulator.fitted import Fitted
from jaxsample.spaces.inputs.base import Plain
from jaxsample.spaces.inputs.levels import Names
from jaxsample.spaces.outputs import Outputs
from jaxsample.spaces.transform import Constant, FidelityAxis, LogAxis
from jaxsample.version import __version__


@dataclass(frozen=True)
class InputCard:
    name: str
    extent: str  # where it was sampled, in words, none of which are the user's
    levels: tuple[str, ...]  # if they have names
    unrun: tuple[str, ...]  # those of them without a run
    is_positive: bool
    only: tuple[float, ...]  # if the model knows of no other numbers
    default: Plain | None  # if a point may lack it
    is_fidelity: bool

    @classmethod
    def of(cls, fitted: Fitted, column: int) -> Self:
        space, part = fitted.space, fitted.fits[0].transform.parts[column]
        each, only = space.inputs[column], tuple[float, ...]()
        levels = tuple(map(_text, each.levels)) if isinstance(each, Names) else ()
        if isinstance(part, Constant | FidelityAxis) and not levels:
            only = tuple(each.values().tolist())
        default = space.defaults(predicting=True).get(each.name)
        return cls(
            name=_text(each.name),
            extent="one of these levels" if levels else str(each),
            levels=levels,
            unrun=tuple(level for i, level in enumerate(levels) if i not in fitted.seen[column]),
            is_positive=isinstance(each.axis, LogAxis),
            only=only,
            default=None if default is None else levels[int(default)] if levels else float(default),
            is_fidelity=column == space.fidelity_column,
        )


@dataclass(frozen=True)
class OutputCard:
    name: str
    place: int | slice  # in a flat row; a slice if it has a size
    is_log: bool
    accuracy: str  # in words


@dataclass(frozen=True)
class Card:
    runs: int
    inputs: tuple[InputCard, ...]
    constraints: tuple[str, ...]
    outputs: tuple[OutputCard, ...]
    discrepancy: float  # from the emulator, relative to an output's range

    @classmethod
    def of(cls, fitted: Fitted, outputs: Outputs, discrepancy: float) -> Self:
        inputs = tuple(InputCard.of(fitted, column) for column in range(fitted.space.dim))
        cards = tuple(
            OutputCard(
                _text(name),
                span if name in outputs.sizes else span.start,
                name in outputs.logs,
                text,
            )
            for (name, span), text in zip(
                outputs.spans.items(), _accuracies(fitted, outputs), strict=True
            )
        )
        constraints = tuple(map(_text, fitted.space.constraints))
        return cls(len(fitted.runs), inputs, constraints, cards, discrepancy)

    def lines(self, use: str, quoted: Callable[[str], str], arrays: str = "") -> list[str]:
        """A header. If inputs and outputs are arrays, `arrays` has the letter for each."""

        def label(place: int | slice, name: str, side: int) -> str:
            if isinstance(place, int):
                return (f"  {arrays[side]}[{place}] " if arrays else "  ") + quoted(name)
            ends = (
                f"{arrays[side]}[{place.start}] to {arrays[side]}[{place.stop - 1}] "
                if arrays
                else ""
            )
            return f"  {ends}{quoted(name)}, {place.stop - place.start:,} values"

        runs = f"{self.runs:,} run" + "s" * (self.runs != 1)
        lines = [f"A surrogate model, fitted to {runs} and written by jaxsample {__version__}.", ""]
        lines += [*use.splitlines(), "", "Inputs, in order. Beyond these limits the model guesses."]
        for index, each in enumerate(self.inputs):
            role = "; a fidelity, whose last level is the target" * each.is_fidelity
            lines.append(f"{label(index, each.name, 0)}: {each.extent}{role}")
            for position, level in enumerate(each.levels):
                note = ", which has no run" * (level in each.unrun)
                lines.append(f"      {f'{position} for ' if arrays else ''}{quoted(level)}{note}")
        lines += [f"  subject to {quoted(constraint)}" for constraint in self.constraints]
        lines += ["", "Outputs, in order, with the errors of predicting each run from the others."]
        lines += [f"{label(each.place, each.name, 1)}: {each.accuracy}" for each in self.outputs]
        if any(output.is_log for output in self.outputs):
            lines += ["Where a logarithm is modelled, the prediction is the median."]
        gap = f"{self.discrepancy:.2g} of an output's range"
        return [*lines, "", f"Where it was tried, it differed from the original by at most {gap}."]


def _text(name: str) -> str:
    """A plain string, whose `repr` is a literal. That of a subclass need not be."""
    return "".join(name)


def _accuracies(fitted: Fitted, outputs: Outputs) -> list[str]:
    if len(fitted.runs) < 2:
        return ["not known from one run"] * len(outputs)
    from jaxsample.emulator.analysis import accuracy  # which is slow to import

    texts = []
    for name, score in accuracy(fitted, outputs).iterrows():
        text = f"RMSE {score.rmse:.3g}" + f", R2 {score.r2:.6f}" * (not math.isnan(score.r2))
        text += ", of its logarithm" * (name in outputs.logs)
        texts.append("not known" if math.isnan(score.rmse) else text)
    return texts
