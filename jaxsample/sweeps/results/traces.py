"""The learning curves of many runs, as arrays with a row per run."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from jaxsample import metrics
from jaxsample.loop import Trace
from jaxsample.sweeps.factors import FACTORS

Traces = Callable[..., Trace]  # as `SweepResult.trace`
Rows = Float[np.ndarray, "runs counts"]

_LEAST_ERROR = 1e-16  # relative: an exact fit still needs a place on a logarithmic axis


@dataclass(frozen=True)
class Curves:
    counts: Int[np.ndarray, "counts"]
    r2: Rows  # the best so far
    rmse: Rows
    error: Rows  # the RMSE over the standard deviation of the truth: √(1 − R²)

    @classmethod
    def of(cls, runs: pd.DataFrame, trace_of: Traces) -> Self:
        """Of sound runs that have the same sample counts."""
        traces = traces_of(runs, trace_of)
        r2, rmse = (np.array([getattr(t, name) for t in traces], float) for name in ("r2", "rmse"))
        # R² rounds to 1 long before the RMSE vanishes, so it only gives the scale, where it is low.
        worst = np.arange(len(r2)), r2.argmin(axis=1)
        with np.errstate(divide="ignore", invalid="ignore"):
            std = (rmse[worst] / np.sqrt(1 - r2[worst]))[:, None]
            std = np.where(np.isfinite(std) & (std > 0), std, 1)
        error = np.maximum(rmse / std, _LEAST_ERROR)
        return cls(traces[0].counts, np.asarray(metrics.running_best(r2)), error * std, error)


def traces_of(runs: pd.DataFrame, trace_of: Traces) -> list[Trace]:
    keys = [key for key in ("problem", "strategy", "seed", *FACTORS) if key in runs]
    return [trace_of(**run) for run in runs[keys].to_dict("records")]


def quartiles(rows: Rows) -> Float[np.ndarray, "3 counts"]:
    return np.percentile(rows, [25, 50, 75], axis=0)
