"""The statistics of a paper, from a table of runs: for each level of its factors, a few rows."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxsample.errors import InputError, unknown_name
from jaxsample.sweeps.factors import FACTORS
from jaxsample.sweeps.results import statistics

_COVERED = 0.95
_THRESHOLDS = 101


def factors_of(runs: pd.DataFrame) -> list[str]:
    """Those that vary."""
    return [factor for factor in FACTORS if factor in runs and runs[factor].nunique() > 1]


def groups(
    runs: pd.DataFrame, keys: Sequence[str]
) -> Iterator[tuple[dict[str, Any], pd.DataFrame]]:
    """The runs that agree in some columns, with their values. With none, all are one group."""
    for values, own in runs.groupby(list(keys), sort=False) if keys else [((), runs)]:
        yield dict(zip(keys, values, strict=True)), own


def titled(levels: dict[str, Any]) -> str:
    """As in "kriging, batch 4"."""
    shown = {k: f"{v:g}" if isinstance(v, float) else str(v) for k, v in levels.items()}
    is_clear = ("surrogate", "strategy", "problem")
    return ", ".join(text if name in is_clear else f"{name} {text}" for name, text in shown.items())


def _merit(metric: str, higher_is_better: bool | None) -> Callable[[Any], Any]:
    if higher_is_better is None and metric == "coverage_final":
        return lambda values: -np.abs(values - _COVERED)
    is_high = metric.startswith("r2_") if higher_is_better is None else higher_is_better
    return np.positive if is_high else np.negative


def strata(values: pd.Series) -> list[np.ndarray]:
    """Those that there are, for each problem of the index."""
    return [own.to_numpy(float) for _, own in values.dropna().groupby("problem", sort=False)]


def by_seed(runs: pd.DataFrame, by: str, metric: str) -> pd.DataFrame:
    """A row for each problem and seed, and a column for each value of `by`, in their order."""
    table = runs.pivot(index=["problem", "seed"], columns=by, values=metric)
    return table[runs[by].unique()]


def compare(
    runs: pd.DataFrame, baseline: Any, metric: str, by: str, higher_is_better: bool | None
) -> pd.DataFrame:
    kinds = [*factors_of(runs), "strategy"]
    if by not in kinds:
        raise unknown_name("column to compare by", by, kinds)
    if baseline not in (known := runs[by].unique().tolist()):
        raise unknown_name(by, baseline, map(str, known))
    merit, rows = _merit(metric, higher_is_better), []
    for levels, own in groups(runs, [kind for kind in kinds if kind != by]):
        table = by_seed(own, by, metric)
        for name in table.columns.drop(baseline) if baseline in table else ():
            pairs = table[[name, baseline]].dropna()
            differences = strata(pairs[name] - pairs[baseline])
            low, high = statistics.interval(differences)
            merits = (strata(merit(pairs[each])) for each in (name, baseline))
            row = {"difference": statistics.mean(differences).value, "low": low, "high": high}
            row["p_better"] = statistics.probability_of_improvement(*merits)
            row |= {"p": statistics.p_value(differences), "pairs": len(pairs)}
            rows.append(levels | {by: name} | row)
    if not rows:
        raise InputError(f"Nothing was run beside {baseline!r}; sweep another {by} with it.")
    found = pd.DataFrame(rows)
    found.insert(found.shape[1] - 1, "p_holm", statistics.holm(found["p"].to_numpy()))
    return found


def interquartile_means(runs: pd.DataFrame, metric: str) -> pd.DataFrame:
    rows = []
    for levels, own in groups(runs, [*factors_of(runs), "strategy"]):
        values = strata(own.set_index("problem")[metric])
        iqm = statistics.interquartile_mean(np.concatenate(values)) if values else np.nan
        low, high = statistics.interval(values, statistics.interquartile_mean)
        rows.append(levels | {"iqm": float(iqm), "low": low, "high": high})
    return pd.DataFrame(rows)


def profiles(
    runs: pd.DataFrame, metric: str, thresholds: Any, higher_is_better: bool | None
) -> pd.DataFrame:
    if thresholds is None:
        known = runs[metric].dropna()
        thresholds = np.unique(known.quantile(np.linspace(0, 1, _THRESHOLDS)).dropna())
    merit, thresholds, tables = _merit(metric, higher_is_better), np.ravel(thresholds), []
    for levels, own in groups(runs, [*factors_of(runs), "strategy"]):
        reached = merit(own[metric].to_numpy(float))[:, None] >= merit(thresholds.astype(float))
        share = pd.DataFrame(reached).groupby(own["problem"].to_numpy()).mean().mean()
        tables.append(pd.DataFrame(levels | {"threshold": thresholds, "share": share}))
    return pd.concat(tables, ignore_index=True)
