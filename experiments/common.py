"""What the reproductions share: their options, their sweeps and their summaries."""

import argparse
import json
import sys
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import jaxsample as js
from jaxsample import catalog
from jaxsample.cli import runtime
from jaxsample.io.files import write_all

_POINTS_PER_CURVE = 31
_BINS = 5


class Experiment:
    """Raw sweeps go to `--out`, from which they resume, and summaries beside the script."""

    def __init__(self, description: str | None) -> None:
        parser = argparse.ArgumentParser(
            description=description, formatter_class=argparse.RawDescriptionHelpFormatter
        )
        parser.add_argument("--quick", action="store_true", help="a few tiny runs, kept apart")
        parser.add_argument("--out", type=Path, default=Path("results"))
        parser.add_argument("--summaries", type=Path)
        parser.add_argument("--workers", type=int, help="by default, one per core")
        options = parser.parse_args()
        runtime.configure()
        self.quick = options.quick
        self.out = options.out / "quick" if self.quick else options.out
        self._summaries = options.summaries or (
            self.out if self.quick else Path(sys.argv[0]).parent
        )
        self._workers = options.workers or (1 if self.quick else runtime.default_workers())

    def some(self, items: Iterable[Any]) -> list[Any]:
        """All of them or, in quick mode, the first."""
        return list(items)[: 1 if self.quick else None]

    def sweep(
        self, folder: str, problems: Any, strategies: Any, surrogate: Any, seeds: int, **more: Any
    ) -> js.SweepResult:
        if self.quick:  # one size for every experiment, so that they share compiled programs
            problems = self.some(catalog.expand(problems, catalog.PROBLEM_GROUPS))
            if js.problems.get(problems[0]).dim != 2:
                problems = ["branin"]
            if isinstance(strategies, Mapping):
                strategies = dict(self.some(strategies.items()))
            else:
                strategies = self.some(catalog.expand(strategies, catalog.STRATEGY_GROUPS))
            seeds, protocol = 2, js.Protocol(candidates=64, test_points=256)
            more |= {"initial": 16, "budget": 20, "protocol": protocol}
        out = self.out / folder
        return js.sweep(
            problems, strategies, surrogate, seeds, out=out, workers=self._workers, **more
        )

    def once(self, name: str, compute: Callable[[], Any]) -> Any:
        """A result in JSON, kept like a sweep so that the experiment resumes after it."""
        if not (path := self.out / f"{name}.json").exists():
            write_all(self.out, {path.name: json.dumps(compute()).encode()})
        return json.loads(path.read_text())

    def save(self, name: str, *tables: pd.DataFrame, show: bool = False) -> None:
        table = pd.concat(tables, ignore_index=True)
        self._summaries.mkdir(parents=True, exist_ok=True)
        table.to_csv(self._summaries / f"{name}.csv", index=False, float_format="%.4g")
        if show:
            print(table.to_string(index=False, float_format="{:.4g}".format), end="\n\n")


def _stacked(result: js.SweepResult, runs: pd.DataFrame, metric: str) -> tuple[np.ndarray, ...]:
    traces = [result.trace(run.problem, run.strategy, run.seed) for run in runs.itertuples()]
    values = np.stack([getattr(trace, metric) for trace in traces])
    if metric == "r2":
        values = np.maximum.accumulate(values.clip(0), axis=1)
    return traces[0].counts, values


def _quartiles(values: np.ndarray) -> dict[str, np.ndarray]:
    return dict(zip(("low", "median", "high"), np.percentile(values, [25, 50, 75], 0), strict=True))


def curves(result: js.SweepResult, metric: str, by: str = "problem") -> pd.DataFrame:
    """A metric against the number of samples, over the sound runs. R² is the best so far."""
    tables, sound = [], result.runs.query("status == 'ok'")
    for (group, strategy), runs in sound.groupby([by, "strategy"], sort=False):
        counts, values = _stacked(result, runs, metric)
        kept = np.unique(np.linspace(0, len(counts) - 1, _POINTS_PER_CURVE).round().astype(int))
        values = values[:, kept]
        columns = {by: group, "strategy": strategy, "metric": metric, "samples": counts[kept]}
        moments = {"mean": values.mean(axis=0), "std": values.std(axis=0), "runs": len(runs)}
        tables.append(pd.DataFrame(columns | _quartiles(values) | moments))
    return pd.concat(tables)


def bins(result: js.SweepResult) -> pd.DataFrame:
    """Quartiles of the runs' mean R² in five ranges of sample counts, by dimension."""
    tables, sound = [], result.runs.query("status == 'ok'")
    for (dim, strategy), runs in sound.groupby(["dim", "strategy"], sort=False):
        counts, values = _stacked(result, runs, "r2")
        parts = np.array_split(np.arange(len(counts)), _BINS)
        means = np.stack([values[:, part].mean(axis=1) for part in parts], axis=1)
        ranges = [f"{counts[part[0]]}–{counts[part[-1]]}" for part in parts]
        tables.append(
            pd.DataFrame({"dim": dim, "strategy": strategy, "samples": ranges} | _quartiles(means))
        )
    return pd.concat(tables)


def designs(result: js.SweepResult, samples: int | None = None) -> pd.DataFrame:
    """The points of each 2-D run with seed 0."""
    tables = []
    for run in result.runs.query("seed == 0 and dim == 2").itertuples():
        trace = result.trace(run.problem, run.strategy, 0)
        x0, x1 = trace.x[:samples].T
        columns = {"x0": x0, "x1": x1, "initial": np.arange(len(x0)) < trace.counts[0]}
        tables.append(pd.DataFrame({"problem": run.problem, "strategy": run.strategy} | columns))
    return pd.concat(tables)


def paired(runs: pd.DataFrame, rival: str, score: str = "r2_area") -> pd.DataFrame:
    """Each strategy's mean lead over `rival`, on the runs that both have, with a 95% interval.

    The problems are fixed and the seeds are the sample, so the interval is Student's, over seeds.
    """
    from scipy import stats

    table = runs.pivot(index=["seed", "problem"], columns="strategy", values=score)
    leads = table.sub(table[rival], axis=0).groupby("seed").mean()
    margin = stats.t.ppf(0.975, leads.count() - 1) * leads.sem()
    return pd.DataFrame({"lead": leads.mean(), "lead_95": margin}).reset_index()


def compared(variant: str, result: js.SweepResult, usual: js.SweepResult) -> pd.DataFrame:
    """The variant's lead in R² area, on each problem and on all of them."""
    both = pd.concat([result.runs.assign(strategy=variant), usual.runs.assign(strategy="usual")])
    rows = []
    for problem, runs in [*both.groupby("problem", sort=False), ("all", both)]:
        means = runs.groupby("strategy")["r2_area"].mean()
        lead = paired(runs, "usual").set_index("strategy").loc[variant]
        failed = sum(runs["status"] != "ok")
        rows.append(
            {
                "variant": variant,
                "problem": problem,
                "fast": means["usual"],
                "area": means[variant],
                **lead,
                "failed": failed,
            }
        )
    return pd.DataFrame(rows)
