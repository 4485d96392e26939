"""Three questions about an output, answered in plain words, as surely as the runs allow."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from scipy import stats

from jaxsample.emulator.summary import as_error, as_percent, as_r2
from jaxsample.pages.summary import counted, listed
from jaxsample.spaces.space import Space
from jaxsample.study.report.evidence import Evidence

QUESTIONS = ("How accurate is it?", "Will more runs help?", "Which inputs matter?")
CAVEAT = (
    "Each run was predicted from the others. That is somewhat optimistic, and says nothing of a "
    "feature that no run has touched."
)

_GRADES = {0.9999: "Very accurate.", 0.99: "Accurate.", 0.9: "Fair.", 0.5: "Rough."}  # by R²
_ROUGH = min(_GRADES)
_FEWEST, _FEWEST_PER_INPUT = 8, 3  # points, from which cross-validation means something
_FEWEST_AT_TARGET = 6  # runs, with a fidelity
_TOO_FEW = "Probably, but there are too few to tell."
_EXACT = 1e-4  # an error, over the results' standard deviation
_MOSTLY_NOISE, _MUCH_SMOOTHED = 0.75, 0.6  # of the error
_FALLING, _CREEPING = 1.3, 1.1  # the error with half of the runs, over that with all
_MATTERS, _NEGLIGIBLE = 0.05, 0.01  # shares of the variance
_ADDITIVE = 1.05  # the sum of the total indices


class Answer(NamedTuple):
    verdict: str
    reasons: str


@dataclass(frozen=True)
class Findings:
    output: str
    answers: tuple[Answer, Answer, Answer]  # to `QUESTIONS`

    @classmethod
    def of(cls, evidence: Evidence, space: Space, indices: pd.DataFrame, points: int) -> Self:
        """`indices` are this output's Sobol indices, and `points` counts the distinct points."""
        inputs = len(shares := indices[_varying(space)].fillna(0))
        needed, judged = _FEWEST + _FEWEST_PER_INPUT * inputs, int(evidence.judged.sum())
        is_early = points < needed or judged < _FEWEST_AT_TARGET
        influence = _influence(space, shares, is_sure=evidence.r2 >= _ROUGH and not is_early)
        if judged > 1 and np.isnan(evidence.r2):
            return cls(evidence.name, _of_a_constant(evidence))
        if points < needed:
            outlook = Answer(
                _TOO_FEW,
                f"There are results at {counted(points, 'point')}. With "
                f"{counted(inputs, 'input')}, judge again from about {needed}.",
            )
        elif is_early:
            outlook = Answer(
                _TOO_FEW,
                f"Only runs at the last level of the fidelity can tell, and {judged} have a "
                f"result. Judge again from about {_FEWEST_AT_TARGET}.",
            )
        else:
            outlook = _outlook(evidence)
        return cls(evidence.name, (_accuracy(evidence, is_early), outlook, influence))


def _varying(space: Space) -> np.ndarray:
    """The inputs over which the output varies. A fidelity stays at its target."""
    return space.free & (np.arange(space.dim) != space.fidelity_column)


def _of_a_constant(evidence: Evidence) -> tuple[Answer, Answer, Answer]:
    value = "the same" if evidence.size else f"{evidence.extent[0]:.6g}"
    return (
        Answer("Nothing to predict.", f"Every result is {value}."),
        Answer("Only if it varies somewhere.", "Check that the simulator gets the inputs."),
        Answer("None so far.", "The output has not varied."),
    )


def _accuracy(evidence: Evidence, is_early: bool) -> Answer:
    if (count := int(evidence.judged.sum())) < 2:
        return Answer("Too early to say.", "It takes runs at the last level of the fidelity.")
    grade = next((word for least, word in _GRADES.items() if evidence.r2 >= least), "Poor.")
    is_log, worst = evidence.is_log, evidence.misses.argmax()
    over = f" over its {counted(evidence.size, 'value')}" if evidence.size else ""
    reasons = (
        f"Predictions are typically off by {as_error(evidence.rmse, is_log)} (RMSE{over}), where "
        f"results range from {_ends(*evidence.extent)}; R² is {as_r2(evidence.r2)}. The worst miss "
        f"is {as_error(evidence.misses[worst], is_log)}, at run {evidence.runs[worst]}"
    )
    if evidence.is_uneven:
        reasons += f", but half of the misses are within {as_error(evidence.median_miss, is_log)}"
    reasons += "."
    if count < len(evidence.judged):
        reasons += f" This is of the {count:,} runs at the last level of the fidelity."
    inside = round(evidence.coverage * count)
    if evidence.coverage < 0.9 and stats.binom.cdf(inside, count, 0.95) < 0.02:
        reasons += (
            f" The bands are too narrow: only {evidence.coverage:.0%} of the results lie within "
            "their 95% intervals."
        )
    return Answer("Too early to say." if is_early else grade, reasons)


def _ends(low: float, high: float) -> str:
    """With enough digits to tell them apart."""
    digits = 3 + max(0, int(np.log10(max(abs(low), abs(high)) / (high - low))))
    return " to ".join(f"{float(f'{end:.{digits}g}'):.{max(digits, 6)}g}" for end in (low, high))


def _outlook(evidence: Evidence) -> Answer:
    learning = evidence.learning
    error, (fewer, earlier) = evidence.rmse, learning.half

    def shown(value: float) -> str:
        return as_error(value, evidence.is_log)

    trend = (
        f"The error is {shown(earlier)} with {fewer:,} of the runs, and {shown(error)} with all "
        f"{learning.counts[-1]:,}."
    )
    averaged = "More runs would only average it out, slowly."
    if wild := [str(evidence.runs[row]) for row in np.flatnonzero(evidence.wild)]:
        return Answer(
            f"First check run {listed(wild)}.",
            "A result so far from all the others may be a mistake, which no further runs would "
            "mend. If it is right, more runs are needed near it.",
        )
    if evidence.r2 > 1 - _EXACT**2:
        return Answer("Hardly needed.", "The error is already a tiny part of the variation.")
    if learning.noise >= _MOSTLY_NOISE * error:
        noise = f"Most of the error is the results' own noise, about {shown(learning.noise)}."
        return Answer("Only a little.", f"{noise} {averaged}")
    if len(learning.counts) == 1:
        return Answer(_TOO_FEW, "No part of the runs is enough for a model to compare with.")
    if evidence.r2 < _ROUGH and earlier < _FALLING * error:
        return Answer(
            "Perhaps; it cannot be told yet.",
            f"{trend} The model has found little pattern: the runs may be too far apart, or the "
            "results noisy. Repeat a run or two; if they agree, more runs are needed.",
        )
    if learning.smoothed >= _MUCH_SMOOTHED * error:
        return Answer(
            "Only a little, if the results are noisy.",
            f"The model takes much of the error, about {shown(learning.smoothed)}, for noise. "
            f"{averaged} If the simulator has no noise, it is detail that the model misses, and "
            "more runs or another surrogate may find it.",
        )
    if earlier >= _FALLING * error:
        return Answer("Yes, very likely.", f"{trend} It is still falling.")
    if earlier >= _CREEPING * error:
        return Answer("Probably.", f"{trend} It is falling, but slowly.")
    if evidence.is_uneven:
        return Answer(
            "Probably, in the right places.",
            f"{trend} Most of it comes from a few runs, as at a jump, a narrow peak or an edge, "
            "and more runs near those should reduce it.",
        )
    return Answer(
        "Not clearly.",
        f"{trend} Noise, or detail finer than the runs' spacing, can hold it up. Repeat a run or "
        "two; if they agree, more runs are needed.",
    )


def _influence(space: Space, indices: pd.DataFrame, is_sure: bool) -> Answer:
    # Among inputs that determine each other, as in a mixture, every total index is near 0.
    shares = (indices.max(axis=1) if space.is_coupled else indices["total"]).sort_values(
        ascending=False, kind="stable"
    )
    if len(shares) == 1:
        return Answer(f"{shares.index[0]}.", "It is the only input that varies.")
    if shares.iloc[0] < _NEGLIGIBLE:
        return Answer("None that the model has found.", "Its prediction hardly varies.")
    leading = shares[: max(1, int(np.sum(shares >= min(_MATTERS, shares.iloc[0] / 2))))]
    named = listed([f"{name} ({as_percent(share)})" for name, share in leading.items()], 6)
    reasons = f"The shares of the output's variance are: {named}."
    if idle := list(shares.index[shares < _NEGLIGIBLE]):
        reasons += f" Below 1%: {listed(idle)}."
    if space.is_coupled:
        reasons += " The inputs depend on each other, so their shares overlap."
    elif shares.sum() > _ADDITIVE:
        reasons += " The inputs partly act together, so their shares overlap."
    foremost = list(shares.index[shares >= shares.iloc[0] / 2])
    if not is_sure:
        reasons += " That is only as sure as the model, which is not yet to be trusted."
    lead = "Mostly" if is_sure else "Perhaps"
    return Answer(f"{lead} {listed(foremost, 3)}.", reasons)
