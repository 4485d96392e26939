"""What an exported file says of its model: the inputs, the outputs, and how accurate it is."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

from jaxsample.emulator.fitted import Fitted
from jaxsample.spaces.chart import Constant, LogAxis, Part
from jaxsample.spaces.inputs.base import Input, Plain
from jaxsample.spaces.inputs.levels import Names
from jaxsample.spaces.outputs import Outputs
from jaxsample.version import __version__


@dataclass(frozen=True)
class InputCard:
    name: str
    extent: str  # where it was sampled, in words, none of which are the user's
    levels: tuple[str, ...]  # if they have names
    unrun: tuple[str, ...]  # those of them without a run
    is_positive: bool
    fixed: float | None  # if the model knows of no other value
    default: Plain | None

    @classmethod
    def of(cls, fitted: Fitted, column: int) -> Self:
        each: Input = fitted.space.inputs[column]
        part: Part = fitted.fits[0].chart.parts[column]
        levels = tuple(map(_text, each.levels)) if isinstance(each, Names) else ()
        default = fitted.space.fixed.get(each.name)
        return cls(
            name=_text(each.name),
            extent="" if levels else str(each),
            levels=levels,
            unrun=tuple(level for i, level in enumerate(levels) if i not in fitted.seen[column]),
            is_positive=isinstance(each.axis, LogAxis),
            fixed=float(part.value) if isinstance(part, Constant) else None,
            default=None if default is None else levels[0] if levels else float(default),
        )


@dataclass(frozen=True)
class OutputCard:
    name: str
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
        scores = zip(outputs, _accuracies(fitted, outputs), strict=True)
        cards = tuple(OutputCard(_text(name), name in outputs.logs, text) for name, text in scores)
        constraints = tuple(map(_text, fitted.space.constraints))
        return cls(len(fitted.runs), inputs, constraints, cards, discrepancy)

    def lines(self, use: str, quoted: Callable[[str], str], arrays: str = "") -> list[str]:
        """A header. If inputs and outputs are arrays, `arrays` has the letter for each."""

        def labels(index: int, name: str, side: int) -> str:
            return (f"  {arrays[side]}[{index}] " if arrays else "  ") + quoted(name)

        runs = f"{self.runs:,} run" + "s" * (self.runs != 1)
        lines = [f"A surrogate model, fitted to {runs} and written by jaxsample {__version__}.", ""]
        lines += [*use.splitlines(), "", "Inputs, in order. Beyond these limits the model guesses."]
        for index, each in enumerate(self.inputs):
            lines.append(f"{labels(index, each.name, 0)}: {each.extent or 'one of these levels'}")
            for position, level in enumerate(each.levels):
                note = ", which has no run" * (level in each.unrun)
                lines.append(f"      {f'{position} for ' if arrays else ''}{quoted(level)}{note}")
        lines += [f"  subject to {quoted(constraint)}" for constraint in self.constraints]
        lines += ["", "Outputs, in order, with the errors of predicting each run from the others."]
        for index, output in enumerate(self.outputs):
            lines.append(f"{labels(index, output.name, 1)}: {output.accuracy}")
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
        texts.append(text + ", of its logarithm" * (name in outputs.logs))
    return texts
