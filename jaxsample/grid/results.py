"""The runs of a sweep, as tables and as traces."""

import functools
import os
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import jax
import numpy as np

from jaxsample import catalog, metrics
from jaxsample.errors import InputError, check_setting
from jaxsample.grid import settings, store
from jaxsample.loop import Trace
from jaxsample.status import Status

if TYPE_CHECKING:
    import pandas as pd

Folder = str | os.PathLike[str]
RunId = tuple[str, str, int]  # problem, strategy, seed


class SweepResult:
    """What `js.sweep` returns, and `SweepResult.load` reads back from its folder."""

    def __init__(
        self,
        chunks: Iterable[store.Chunk],
        only: Iterable[RunId] | None = None,
        target_rmse: float | None = None,
    ) -> None:
        check_setting("target_rmse", target_rmse, positive=True)
        self._chunks, self._target_rmse = list(chunks), target_rmse
        found = {
            (chunk.problem, strategy, seed): (chunk, (row, column))
            for chunk in self._chunks
            for column, strategy in enumerate(chunk.strategies)
            for row, seed in enumerate(chunk.seeds)
        }
        if only is None:
            problems, strategies = (list(dict.fromkeys(run[i] for run in found)) for i in (0, 1))
            only = sorted(found, key=lambda r: (problems.index(r[0]), strategies.index(r[1]), r[2]))
        self._runs = {run: found[run] for run in only}

    @classmethod
    def load(cls, folder: Folder | Iterable[Folder], target_rmse: float | None = None) -> Self:
        """Every run stored in a folder or in several, whether or not their sweeps have finished."""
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
            if differing := settings.differences(result.settings, chunk.settings):
                raise InputError(
                    f"{names} mixes runs with different settings ({'; '.join(differing)}); "
                    "keep them in separate folders."
                )
        return result

    @functools.cached_property
    def settings(self) -> dict[str, Any]:
        """Every setting of the protocol, the surrogate, the problems and the strategies."""
        return {name: value for chunk in self._chunks for name, value in chunk.settings.items()}

    def __contains__(self, run: RunId) -> bool:
        return run in self._runs

    def trace(self, problem: str, strategy: str, seed: int) -> Trace:
        """The samples and the learning curves of one run, as NumPy arrays."""
        if (problem, strategy, seed) not in self:
            raise InputError(f"There is no run {(problem, strategy, seed)}; `.runs` lists them.")
        chunk, lane = self._runs[problem, strategy, seed]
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

        with jax.enable_x64(True):
            scores = {id(chunk): jax.device_get(_scores(chunk.r2)) for chunk in self._chunks}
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
            for (problem, strategy, seed), (chunk, lane) in self._runs.items()
        )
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
        from jaxsample.grid.league import league

        return league(self.runs)

    def report(self, folder: str | os.PathLike[str]) -> list[Path]:
        """Write the league table (CSV, Markdown, LaTeX) and the learning curves; list the files."""
        from jaxsample.grid.report import write_report

        return write_report(self, Path(folder))


@jax.jit
def _scores(r2: Any) -> tuple[Any, Any]:
    return metrics.r2_best(r2), metrics.r2_area(r2)
