"""The archive behind `js.baselines()`: the runs of `guess_table`, packed into the package.

Run it again whenever one of the ten strategies, or the surrogate `gp`, has a new revision.
"""

import numpy as np
import pandas as pd

import jaxsample as js
from experiments.common import Experiment
from jaxsample.sweeps.results import archive, revisions, store


def chunk_of(result: js.SweepResult, problem: str) -> store.Chunk:
    runs = result.runs[result.runs["problem"] == problem]
    strategies, seeds = runs["strategy"].unique().tolist(), runs["seed"].unique().tolist()
    traces = [[result.trace(problem, name, seed) for name in strategies] for seed in seeds]
    settings = {
        name: value
        for name, value in result.settings.items()
        if not name.startswith("problem.") or name.startswith(f"problem.{problem}.")
    }
    made_by = {s: revisions.of(js.strategies.get(s), js.surrogates.GP()) for s in strategies}
    arrays = {n: np.array([[getattr(t, n) for t in row] for row in traces]) for n in store.ARRAYS}
    header = problem, "gp", strategies, seeds, settings, store.library_versions(), made_by
    return store.Chunk(*header, **arrays)


def main() -> None:
    experiment = Experiment(__doc__)
    result = experiment.sweep("gp", "guess26", "guess10", "gp", 10, redo_outdated=True)
    assert (result.runs["status"] == "ok").all()
    path = experiment.out / archive.PATH.name if experiment.quick else archive.PATH
    archive.write(path, [chunk_of(result, name) for name in result.runs["problem"].unique()])

    packed = js.SweepResult(archive.read(path).values()).runs
    row = {"runs": len(packed), "kib": path.stat().st_size / 1024}
    row["largest_change_of_area"] = (packed["r2_area"] - result.runs["r2_area"]).abs().max()
    experiment.save("guess_archive", pd.DataFrame([row]), show=True)


if __name__ == "__main__":
    main()
