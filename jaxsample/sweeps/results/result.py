"""The runs of a sweep, as tables and as traces."""

import functools
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from jaxsample import catalog, metrics
from jaxsample.errors import InputError, check_setting, unknown_name
from jaxsample.loop import Trace
from jaxsample.numerics.status import Status
from jaxsample.sweeps import factors, settings
from jaxsample.sweeps.factors import FACTORS, Run
from jaxsample.sweeps.results import archive, store
from jaxsample.sweeps.results.copies import Present, best_copies, warn_of_outdated

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

    from jaxsample.stepping import State

Folder = str | os.PathLike[str]


class SweepResult:
    """What `js.sweep` returns, and `SweepResult.load` reads back from its folder.

    Its tables have a column for each factor that varies, and compare strategies within its levels.
    """

    def __init__(
        self,
        chunks: Iterable[store.Chunk],
        only: Iterable[Run] | None = None,
        target_rmse: float | None = None,
        present: Present | None = None,
        listed: Iterable[str] = (),
        methods: Mapping[str, Mapping[str, Any]] | None = None,
    ) -> None:
        self._methods = methods or {}  # the objects behind the names, which no folder holds
        check_setting("target_rmse", target_rmse, positive=True)
        found = best_copies(chunks, present or {})
        if only is None:
            kinds = [{run[i]: 0 for run in found} for i in (0, 3, 1)]
            places = [{name: place for place, name in enumerate(kind)} for kind in kinds]
            only = sorted(
                found, key=lambda r: (places[0][r[0]], places[1][r[3]], places[2][r[1]], r[2])
            )
        self._runs, self._target_rmse = {run: found[run] for run in only}, target_rmse
        self._chunks = list({id(c.chunk): c.chunk for c in self._runs.values()}.values())
        self._cases = list(dict.fromkeys(chunk.case for chunk in self._chunks))
        self._listed = {*listed, *(factor for chunk in self._chunks for factor in chunk.listed)}

    @classmethod
    def load(cls, folder: Folder | Iterable[Folder], target_rmse: float | None = None) -> Self:
        """Every run stored in a folder or in several, whether or not their sweeps have finished.

        The folders may differ in their factors. It warns if some runs are `outdated`.
        """
        folders = [Path(f) for f in ([folder] if isinstance(folder, str | os.PathLike) else folder)]
        chunks, names = archive.with_archived(folders), ", ".join(map(str, folders))
        # A shard with no runs leaves an empty folder, which is no mistake.
        strangers = [str(each) for each in folders if not (each / "chunks").is_dir()]
        if strangers or not chunks:
            raise InputError(
                f"{(strangers or [names])[0]} holds no sweep results; give the folder a sweep "
                "wrote to."
            )
        each = [factors.qualified(chunk.settings, chunk.case) for chunk in chunks]
        merged = {name: value for own in each for name, value in own.items()}
        for own in each:
            if differing := settings.differences(merged, own).values():
                raise InputError(
                    f"{names} mixes runs with different settings ({'; '.join(differing)}); "
                    "keep them in separate folders."
                )
        result = cls(chunks, None, target_rmse)
        warn_of_outdated(result.outdated.values(), stacklevel=3)
        return result

    @functools.cached_property
    def factors(self) -> tuple[str, ...]:
        """Those of surrogate, initial, batch and noise that vary."""

        def varies(factor: str) -> bool:
            # The default size of the initial design differs from problem to problem.
            found = {
                (c.problem * (factor == "initial"), getattr(c.levels, factor)) for c in self._cases
            }
            return len(found) > len({problem for problem, _ in found})

        return tuple(filter(varies, FACTORS))

    def _key(self, run: Run) -> tuple[Any, ...]:
        return *run[:3], *(getattr(run.levels, factor) for factor in self.factors)

    @property
    def outdated(self) -> dict[tuple[Any, ...], tuple[str, ...]]:
        """Each run made by another revision of some methods, with those.

        A run is (problem, strategy, seed), and then its level of each of `factors`.
        """
        return {self._key(run): copy.changes for run, copy in self._runs.items() if copy.changes}

    @property
    def reasons(self) -> dict[tuple[Any, ...], str]:
        """Likewise each run that failed: where, and why."""
        return {self._key(run): copy.reason for run, copy in self._runs.items() if copy.reason}

    @functools.cached_property
    def settings(self) -> dict[str, Any]:
        """Every setting of the protocol, the surrogate, the problems and the strategies.

        If factors vary, the names of their settings include the level.
        """
        each = (
            factors.qualified(c.settings, c.case) if self.factors else c.settings
            for c in self._chunks
        )
        return {name: value for own in each for name, value in own.items()}

    def __repr__(self) -> str:
        from jaxsample.sweeps.results.summary import headline

        return f"<SweepResult: {headline(self.runs)}>"

    def _repr_html_(self) -> str:
        from jaxsample.sweeps.results.summary import summary

        return summary(self.runs).html()

    def __contains__(self, run: tuple[Any, ...]) -> bool:
        return bool(self._matching(*run[:3], **dict(zip(self.factors, run[3:], strict=False))))

    def _matching(self, problem: str, strategy: str, seed: int, **levels: Any) -> list[Run]:
        for factor in levels.keys() - set(FACTORS):
            raise unknown_name("factor", factor, FACTORS)
        runs = (Run(problem, strategy, seed, c.levels) for c in self._cases if c.problem == problem)
        return [r for r in runs if r in self._runs and levels.items() <= r.levels._asdict().items()]

    def trace(self, problem: str, strategy: str, seed: int, **levels: Any) -> Trace:
        """The samples and the learning curves of one run, as NumPy arrays.

        If factors vary, give their levels too, as in `batch=4`.
        """
        chunk, lane, *_ = copy = self._runs[self._only(problem, strategy, seed, **levels)]
        x, y, r2, rmse, wrmse, _ = (getattr(chunk, name)[lane] for name in store.ARRAYS)
        status: Any = np.int32(Status[copy.status.upper()])
        return Trace(x, y, r2, rmse, status, wrmse, copy.metrics)  # type: ignore[arg-type]

    def replay(
        self, problem: Any, strategy: Any, seed: int, samples: int | None = None, **levels: Any
    ) -> "State":
        """A run's state when it had so many samples, by default all, for `js.plot` and the like.

        A folder holds no code. So after `load`, give your own problem, strategy or `surrogate=` as
        an object or, if results know it by another name, as `{"name": object}`.
        """
        from jaxsample.sweeps.results import replay

        given = {"problem": problem, "strategy": strategy, **levels}
        names = {kind: settings.name_of(thing) for kind, thing in given.items()}
        run = self._only(seed=seed, **names)
        chunk, lane, *_ = self._runs[run]
        return replay.state_of(run, chunk, lane, samples, given, self._methods)

    def _only(self, problem: str, strategy: str, seed: int, **levels: Any) -> Run:
        if len(found := self._matching(problem, strategy, seed, **levels)) != 1:
            asked = (problem, strategy, seed, *levels.values())
            raise InputError(
                f"There are {len(found)} runs {asked}; give each of {self.factors} by name."
                if found
                else f"There is no run {asked}; `.runs` lists them."
            )
        return found[0]

    @functools.cached_property
    def _metrics(self) -> list[str]:
        return list({name: 0 for copy in self._runs.values() for name in copy.metrics})

    @functools.cached_property
    def _names(self) -> "pd.DataFrame":
        """What tells the runs apart. A factor has a column if it varies, or was asked to."""
        import pandas as pd

        shown = {"surrogate", *self.factors, *self._listed}
        shown |= {"noise"} if any(case.levels.noise for case in self._cases) else set()
        rows = [(*run[:2], *run.levels, run.seed) for run in self._runs]
        table = pd.DataFrame(rows, columns=["problem", "strategy", *FACTORS, "seed"])
        return table.drop(columns=[factor for factor in FACTORS if factor not in shown])

    @functools.cached_property
    def runs(self) -> "pd.DataFrame":
        """A row per run: the columns of runs.csv. A failed run has NaN for scores."""
        import pandas as pd

        scores = {id(c): (metrics.r2_best(c.r2), metrics.r2_area(c.r2)) for c in self._chunks}
        copies = self._runs.values()
        columns = {
            "r2_best": [float(scores[id(c.chunk)][0][c.lane]) for c in copies],
            "r2_area": [float(scores[id(c.chunk)][1][c.lane]) for c in copies],
            "status": [c.status for c in copies],
            "r2_final": [float(c.chunk.r2[c.lane][-1]) for c in copies],
            "rmse_final": [float(c.chunk.rmse[c.lane][-1]) for c in copies],
            "dim": [c.chunk.x.shape[-1] for c in copies],
            "budget": [c.chunk.x.shape[-2] for c in copies],
            "wrmse_final": [float(c.chunk.wrmse[c.lane][-1]) for c in copies],
            "relative_mse_final": [float(1 - c.chunk.r2[c.lane][-1]) for c in copies],
        }
        for name in self._metrics:
            columns[f"{name}_final"] = [float(c.metrics.get(name, [np.nan])[-1]) for c in copies]
        if self.reasons:
            columns["reason"] = [c.reason for c in copies]
        if (target := self._target_rmse) is not None:
            curves = ((c.chunk.rmse[c.lane], c.chunk.counts) for c in copies)
            columns["samples_to_target"] = [
                float(metrics.samples_to_reach(target, *c)) for c in curves
            ]
        return pd.concat([self._names, pd.DataFrame(columns)], axis=1)

    @functools.cached_property
    def curves(self) -> "pd.DataFrame":
        """A row for each run and number of `samples`, and a column for each metric."""
        copies = list(self._runs.values())
        counts = [copy.chunk.counts for copy in copies]
        parts = {"samples": counts}
        parts |= {n: [getattr(c.chunk, n)[c.lane] for c in copies] for n in metrics.ALWAYS}
        for name in self._metrics:
            parts[name] = [c.metrics.get(name, np.nan * c.chunk.counts) for c in copies]
        rows = self._names.loc[self._names.index.repeat(list(map(len, counts)))]
        columns: Any = {name: np.concatenate(own) if own else [] for name, own in parts.items()}
        return rows.reset_index(drop=True).assign(**columns)

    def _scored(self, metric: str) -> "pd.DataFrame":
        catalog.check_metric(metric, self._target_rmse, self._metrics)
        return self.runs

    def summary(self, metric: str) -> "pd.DataFrame":
        """A column of `runs` by problem and strategy: mean, std, median, and the runs counted."""
        groups = self._scored(metric).groupby(["problem", *self.factors, "strategy"], sort=False)
        return groups[metric].agg(["mean", "std", "median", "count", "size"]).reset_index()

    @functools.cached_property
    def league(self) -> "pd.DataFrame":
        """A row per strategy, best first: mean scores, ranks and the paired `lead`.

        Each has a standard error, as in `r2_area_se`.
        """
        from jaxsample.sweeps.results.league import league

        return league(self.runs)

    def compare(
        self,
        baseline: Any,
        metric: str = "r2_area",
        *,
        by: str = "strategy",
        higher_is_better: bool | None = None,
    ) -> "pd.DataFrame":
        """A row for each other strategy, paired with the baseline by problem and seed.

        Args:
            baseline: a strategy, or its name in the results.
            metric: a column of `runs`.
            by: a factor, to compare its levels instead. `baseline` is then one of those.
            higher_is_better: by default true of R² alone; and coverage is best at 95%.

        Returns:
            `difference`, its score minus the baseline's, with the 95% interval `low` to `high`;
            `p_better`, the probability of improvement; `p`, of a permutation test, and `p_holm`,
            corrected for all the rows; and the number of `pairs` in which neither run failed.
        """
        from jaxsample.sweeps.results.comparison import compare

        return compare(
            self._scored(metric), settings.name_of(baseline), metric, by, higher_is_better
        )

    def interquartile_means(self, metric: str = "r2_area") -> "pd.DataFrame":
        """`iqm`, the mean of the middle half of each strategy's runs, from `low` to `high`."""
        from jaxsample.sweeps.results.comparison import interquartile_means

        return interquartile_means(self._scored(metric), metric)

    def profiles(
        self, metric: str = "r2_area", thresholds: Any = None, higher_is_better: bool | None = None
    ) -> "pd.DataFrame":
        """Performance profiles: the `share` of a strategy's runs that reach each `threshold`."""
        from jaxsample.sweeps.results.comparison import profiles

        return profiles(self._scored(metric), metric, thresholds, higher_is_better)

    def plot(self, metric: str = "error") -> "Figure":
        """Learning curves for a paper: of the relative "error", or of a column of `curves`."""
        from jaxsample.sweeps.results import figures

        if metric not in (known := ["error", *metrics.ALWAYS, *self._metrics]):
            raise unknown_name("metric", metric, known)
        if not (self.runs["status"] == "ok").any():
            raise InputError("There is no sound run to draw; `.runs` has the status of each.")
        return figures.curves(self.runs, self.trace, metric)

    def report(self, folder: Folder, baseline: Any = None) -> list[Path]:
        """Write report.html, the league (CSV, Markdown, LaTeX) and the curves; list the files.

        With a `baseline`, also the table of `compare` and the performance profiles. A file that
        another program holds open is left out, with a warning.
        """
        from jaxsample.sweeps.results.report import write_report

        parts = self.runs, self.trace, self.settings, self._metrics
        return write_report(*parts, settings.name_of(baseline), Path(folder))


def baselines() -> SweepResult:
    """The ten published strategies on `guess26`, with ten seeds and a sweep's default settings.

    These runs come with the package. They have their curves, to four digits, but NaN for samples.
    """
    return SweepResult(archive.read(archive.PATH).values())
