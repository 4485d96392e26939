"""An emulator in a few words."""

from collections.abc import Sequence

import numpy as np

from jaxsample.emulator import analysis
from jaxsample.emulator.fitted import Fitted
from jaxsample.pages.summary import Summary, Table, counted, listed
from jaxsample.spaces.outputs import Outputs
from jaxsample.spaces.runs import Run
from jaxsample.spaces.space import Space

_VALIDATED_AT_ONCE = 1024  # results times fits: more would keep a notebook waiting


def mapping(space: Space, outputs: Sequence[str]) -> str:
    """Such as "'a' and 'b' → 'y'"."""
    inputs, results = (listed([repr(name) for name in names]) for names in (space.names, outputs))
    return f"{inputs} → {results or 'outputs not yet known'}"


def headline(fitted: Fitted, outputs: Outputs) -> str:
    surrogate, runs = type(fitted.surrogate).__name__, counted(len(fitted.runs), "run")
    return f"{mapping(fitted.space, outputs)}; {surrogate}, fitted to {runs}"


def inputs_table(space: Space) -> Table:
    return [["input", "values"], *([each.name, str(each)] for each in space.inputs)]


def limits(space: Space) -> list[str]:
    """Sentences on the constraints and the pool."""
    notes = [f"Constraints: {'; '.join(space.constraints)}"] if space.constraints else []
    if space.pool is not None:
        notes.append(f"Runs are chosen from a pool of {len(space.pool):,} rows.")
    return notes


def outputs_table(outputs: Outputs, results: Sequence[Run], fitted: Fitted | None) -> Table:
    """The range of each output and, given a fit, its cross-validated accuracy."""
    lows, highs = np.full((2, outputs.width), np.nan)
    for run in results:  # one at a time, as fields are large
        lows, highs = np.fmin(lows, y := np.asarray(run.y)), np.fmax(highs, y)
    table = [["output", "results"]]
    for name, span in outputs.spans.items():
        said = f"{lows[span].min():.4g} to {highs[span].max():.4g}" if results else "none yet"
        size = f"{counted(outputs.sizes[name], 'value')}, " if name in outputs.sizes else ""
        table.append([name, size + said + ", on a logarithmic scale" * (name in outputs.logs)])
    if fitted is not None:
        table[0] += ["cross-validated error", "R²"]
        scores = analysis.accuracy(fitted, outputs).itertuples()
        for row, (name, r2, rmse, _) in zip(table[1:], scores, strict=True):
            row += [as_error(rmse, name in outputs.logs), as_r2(r2)]
    return table


def as_error(error: float, is_log: bool) -> str:
    """In the user's units. That of a logarithm is relative.

    >>> as_error(0.02, False), as_error(0.02, True), as_error(0.7, True)
    ('0.02', '2%', 'a factor of 2.01')
    """
    if np.isnan(error):
        return "unknown"
    if not is_log:
        return f"{float(f'{error:.3g}'):g}"
    return as_percent(error) if error < 0.2 else f"a factor of {np.exp(min(error, 700)):.3g}"


def as_percent(share: float) -> str:
    return f"{float(f'{100 * share:.2g}'):g}%"


def as_r2(r2: float) -> str:
    """With enough digits to show how far it is from 1.

    >>> as_r2(0.5), as_r2(0.99987), as_r2(1.0)
    ('0.50', '0.99987', 'above 0.999999')
    """
    if np.isnan(r2):
        return "undefined"
    if r2 > 0.999999:
        return "above 0.999999"
    return f"{r2:.{max(2, 1 - int(np.floor(np.log10(1 - r2))))}f}"


def summary(fitted: Fitted, outputs: Outputs, results: Sequence[Run]) -> Summary:
    """It cross-validates, if that takes no training and little time."""
    work = len(results) * len(fitted.fits)
    is_cheap = not fitted.surrogate.memorises and work <= _VALIDATED_AT_ONCE
    validated = len(results) > 1 and (is_cheap or fitted.is_validated)
    table = outputs_table(outputs, results, fitted if validated else None)
    notes = limits(fitted.space) + ["cross_validate() gives its errors."] * (not validated)
    tables = [inputs_table(fitted.space), table]
    return Summary("Emulator", headline(fitted, outputs), tables, notes)
