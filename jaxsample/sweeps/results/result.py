"""The runs of a sweep, as tables and as traces."""

import collections
import functools
import os
import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np

from jaxsample import catalog, metrics
from jaxsample.errors import InputError, check_setting
from jaxsample.loop import Trace
from jaxsample.numerics.status import Status
from jaxsample.sweeps import settings
from jaxsample.sweeps.results import revisions, store
from jaxsample.sweeps.results.store import RunId

if TYPE_CHECKING:
    import pandas as pd

Folder = str | os.PathLike[str]


class _Stored(NamedTuple):
    """One copy of a run. A run that was redone has several."""

    chunk: store.Chunk
    lane: tuple[int, int]
    changes: tuple[str, ...]  # of its methods, since it was made
    recency: int  # the sum of their revisions

    @property
    def merit(self) -> tuple[bool, int]:
        return not self.changes, self.recency


class SweepResult:
    """What `js.sweep` returns, and `SweepResult.load` reads back from its folder."""

    def __init__(
        self,
        chunks: Iterable[store.Chunk],
        only: Iterable[RunId] | None = None,
        target_rmse: float | None = None,
        present: Mapping[str, revisions.Revisions] | None = None,
    ) -> None:
        check_setting("target_rmse", target_rmse, positive=True)
        self._chunks, self._target_rmse = list(chunks), target_rmse
        found = _best_copies(self._chunks, present or {})
        if only is None:
            problems, strategies = (list(dict.fromkeys(run[i] for run in found)) for i in (0, 1))
            only = sorted(found, key=lambda r: (problems.index(r[0]), strategies.index(r[1]), r[2]))
        self._runs = {run: found[run] for run in only}

    @classmethod
    def load(cls, folder: Folder | Iterable[Folder], target_rmse: float | None = None) -> Self:
        """Every run stored in a folder or in several, whether or not their sweeps have finished.

        It warns if some are `outdated`.
        """
        folders = [folder] if isinstance(folder, str | os.PathLike) else list(folder)
        result = cls((c for each in folders for c in store.load(Path(each))), None, target_rmse)
        names = ", ".join(map(str, folders))
        # A shard with no runs leaves an empty folder, which is no mistake.
        strangers = [str(each) for each in folders if not Path(each, "chunks").is_dir()]
        if strangers or not result._runs:
            raise InputError(
                f"{(strangers or [names])[0]} holds no sweep results; give the folder a sweep "
                "wrote to."
            )
        for chunk in result._chunks:
            if differing := settings.differences(result.settings, chunk.settings).values():
                raise InputError(
                    f"{names} mixes runs with different settings ({'; '.join(differing)}); "
                    "keep them in separate folders."
                )
        warn_of_outdated(result.outdated, stacklevel=3)
        return result

    @property
    def outdated(self) -> dict[RunId, tuple[str, ...]]:
        """Each (problem, strategy, seed) made by another revision of some methods, with those."""
        return {run: stored.changes for run, stored in self._runs.items() if stored.changes}

    @property
    def reasons(self) -> dict[RunId, str]:
        """Each (problem, strategy, seed) that a function on the host made fail: where, and why."""
        told = {run: stored.chunk.reason(*stored.lane) for run, stored in self._runs.items()}
        return {run: reason for run, reason in told.items() if reason}

    @functools.cached_property
    def settings(self) -> dict[str, Any]:
        """Every setting of the protocol, the surrogate, the problems and the strategies."""
        return {name: value for chunk in self._chunks for name, value in chunk.settings.items()}

    def __repr__(self) -> str:
        from jaxsample.sweeps.results.summary import headline

        return f"<SweepResult: {headline(self.runs)}>"

    def _repr_html_(self) -> str:
        from jaxsample.sweeps.results.summary import summary

        return summary(self.runs).html()

    def __contains__(self, run: RunId) -> bool:
        return run in self._runs

    def trace(self, problem: str, strategy: str, seed: int) -> Trace:
        """The samples and the learning curves of one run, as NumPy arrays."""
        if (problem, strategy, seed) not in self:
            raise InputError(f"There is no run {(problem, strategy, seed)}; `.runs` lists them.")
        chunk, lane, *_ = self._runs[problem, strategy, seed]
        status: Any = np.int32(Status[chunk.status[lane].upper()])
        return Trace(
            chunk.x[lane],
            chunk.y[lane],
            chunk.r2[lane],
            chunk.rmse[lane],
            status,
            chunk.wrmse[lane],
        )

    @functools.cached_property
    def runs(self) -> "pd.DataFrame":
        """A row per run: the columns of runs.csv. A failed run has NaN for scores."""
        import pandas as pd

        scores = {id(c): (metrics.r2_best(c.r2), metrics.r2_area(c.r2)) for c in self._chunks}
        runs = pd.DataFrame(
            {
                "problem": problem,
                "strategy": strategy,
                "surrogate": chunk.surrogate,
                "seed": seed,
                "r2_best": float(scores[id(chunk)][0][lane]),
                "r2_area": float(scores[id(chunk)][1][lane]),
                "status": str(chunk.status[lane]),
                "r2_final": float(chunk.r2[lane][-1]),
                "rmse_final": float(chunk.rmse[lane][-1]),
                "dim": chunk.x.shape[-1],
                "budget": chunk.x.shape[-2],
                "wrmse_final": float(chunk.wrmse[lane][-1]),
                "relative_mse_final": float(1 - chunk.r2[lane][-1]),
            }
            for (problem, strategy, seed), (chunk, lane, *_) in self._runs.items()
        )
        if reasons := self.reasons:
            runs["reason"] = [reasons.get(run, "") for run in self._runs]
        if (target := self._target_rmse) is not None:
            traces = (self.trace(*run) for run in self._runs)
            needed = [float(metrics.samples_to_reach(target, t.rmse, t.counts)) for t in traces]
            runs["samples_to_target"] = needed
        return runs

    def summary(self, metric: str) -> "pd.DataFrame":
        """A column of `runs` by problem and strategy: mean, std, median, and the runs counted."""
        catalog.check_metric(metric, self._target_rmse)
        groups = self.runs.groupby(["problem", "strategy"], sort=False)[metric]
        return groups.agg(["mean", "std", "median", "count", "size"]).reset_index()

    @functools.cached_property
    def league(self) -> "pd.DataFrame":
        """A row per strategy, best first: mean scores and ranks, with their standard errors."""
        from jaxsample.sweeps.results.league import league

        return league(self.runs)

    def report(self, folder: str | os.PathLike[str]) -> list[Path]:
        """Write report.html, the league (CSV, Markdown, LaTeX) and the curves; list the files.

        A file that another program holds open is left out, with a warning.
        """
        from jaxsample.sweeps.results.report import write_report

        return write_report(self.runs, self.trace, self.settings, Path(folder))


def _best_copies(
    chunks: list[store.Chunk], present: Mapping[str, revisions.Revisions]
) -> dict[RunId, _Stored]:
    """Of each run, the copy of the present revisions, or else of the highest, in any order.

    `present` has those of the strategies that a sweep was given, which may be the user's own.
    Without it, the present revision of such a method is taken to be the highest one stored.
    """
    columns = [
        (chunk, column, strategy, revisions.stored(chunk, strategy, present.get(strategy)))
        for chunk in chunks
        for column, strategy in enumerate(chunk.strategies)
    ]
    now: dict[str, revisions.Revisions] = collections.defaultdict(dict)
    for _, _, strategy, then in columns:
        now[strategy] |= {name: max(n, now[strategy].get(name, n)) for name, n in then.items()}
    for strategy in now:
        now[strategy] |= present.get(strategy) or revisions.built_in()

    found: dict[RunId, _Stored] = {}
    for chunk, column, strategy, then in columns:
        changes = revisions.changes(then, now[strategy])
        for row, seed in enumerate(chunk.seeds):
            run = chunk.problem, strategy, seed
            copy = _Stored(chunk, (row, column), changes, sum(then.values()))
            if run not in found or copy.merit >= found[run].merit:
                found[run] = copy
    return found


def warn_of_outdated(outdated: Mapping[RunId, tuple[str, ...]], stacklevel: int) -> None:
    counts = collections.Counter(change for changes in outdated.values() for change in changes)
    if counts:
        methods = "; ".join(
            f"{count} {'run' if count == 1 else 'runs'} of {change}"
            for change, count in sorted(counts.items())
        )
        warnings.warn(
            f"Some stored runs were made by another revision of a method, and may differ from new "
            f"ones: {methods}. To replace them, run their sweep again with --redo-outdated, or "
            "with redo_outdated=True.",
            stacklevel=stacklevel,
        )
