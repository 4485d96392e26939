"""A sweep's folder: one self-contained `.npz` file per finished chunk of runs."""

import dataclasses
import functools
import importlib.metadata
import platform
import tempfile
import uuid
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from jaxsample.errors import InputError
from jaxsample.io.files import read_archive, write_archive, write_atomically
from jaxsample.sweeps.factors import Case, Levels, Run
from jaxsample.version import __version__

FORMAT = "jaxsample-sweep"
VERSION = 5
AGAINST = "against.txt"  # names the archive of runs that the folder's are compared with
ANSWERS = "answers"  # the folder beside the chunks, for functions on the host

ARRAYS = ("x", "y", "r2", "rmse", "wrmse", "status")


@dataclass(frozen=True)
class Chunk:
    """Runs of some strategies and seeds on one case. Arrays start with (seed, strategy)."""

    problem: str
    surrogate: str
    strategies: list[str]
    seeds: list[int]
    settings: dict[str, Any]
    versions: dict[str, str]
    revisions: dict[str, dict[str, int]] | None  # of each strategy's runs; None before version 3
    x: np.ndarray
    y: np.ndarray
    r2: np.ndarray
    rmse: np.ndarray
    wrmse: np.ndarray
    status: np.ndarray  # of names, so that the file explains itself
    reasons: list[list[str]] | None = None  # why each run failed, if any did
    listed: dict[str, Any] = dataclasses.field(default_factory=dict)  # its levels of such factors
    metrics: dict[str, np.ndarray] = dataclasses.field(default_factory=dict)  # further curves

    @functools.cached_property
    def counts(self) -> np.ndarray:
        return np.arange(self.y.shape[-1] + 1)[-self.r2.shape[-1] :]

    @property
    def case(self) -> Case:
        numbers = (
            int(self.counts[0]),
            self.settings.get("batch", 1),
            self.settings.get("noise", 0.0),
        )
        return Case(self.problem, Levels(self.surrogate, *numbers)._replace(**self.listed))

    def runs(self) -> Iterator[Run]:
        problem, levels = self.case
        return (Run(problem, name, seed, levels) for name in self.strategies for seed in self.seeds)

    def part(self, rows: Any = slice(None), columns: Any = slice(None)) -> dict[str, Any]:
        """Its arrays, for some of the seeds and strategies."""
        arrays = {name: getattr(self, name)[rows][:, columns] for name in ARRAYS}
        return arrays | {"metrics": {k: v[rows][:, columns] for k, v in self.metrics.items()}}

    def reason(self, row: int, column: int) -> str:
        return "" if self.reasons is None else self.reasons[row][column]


@functools.cache
def library_versions() -> dict[str, str]:
    names = ("jax", "jaxlib", "optax", "numpy", "scipy")
    libraries = {name: importlib.metadata.version(name) for name in names}
    return {"jaxsample": __version__, "python": platform.python_version(), **libraries}


def prepare(folder: Path, against: str | None = None) -> None:
    """Make the folder and check that it can be written, before anything is computed."""
    try:
        if not (folder / "chunks").is_dir() and (folder / "runs.csv").exists():
            raise InputError(
                f"{folder} holds a runs.csv that no sweep wrote; choose another folder."
            )
        (folder / "chunks").mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder / "chunks").close()
        if against:
            write_atomically(folder / AGAINST, f"{against}\n".encode())
    except OSError as error:
        raise InputError(
            f"Cannot write to {folder} ({error.strerror}); choose another folder."
        ) from None


def save(folder: Path, chunk: Chunk, rank: int) -> Path:
    """`rank` orders the chunks for reading. A sweep counts up from the time that it began."""
    name = f"{rank:x}-{uuid.uuid4().hex[:8]}.npz"  # sweeps that share a folder never collide
    write(path := folder / "chunks" / name, chunk)
    return path


def write(path: Path, chunk: Chunk) -> None:
    fields = {field.name: getattr(chunk, field.name) for field in dataclasses.fields(chunk)}
    arrays = {name: fields.pop(name) for name in ARRAYS}
    arrays |= {f"metric{place}": curves for place, curves in enumerate(chunk.metrics.values())}
    fields["metrics"] = list(chunk.metrics)
    write_archive(path, {"format": FORMAT, "version": VERSION, **fields}, arrays)


def _paths(folder: Path) -> list[Path]:
    return sorted((folder / "chunks").glob("[!.]*.npz"))


def load(folder: Path, read: dict[Path, Chunk] | None = None) -> list[Chunk]:
    """A folder's chunks. Those in `read` are not read again, and the others are added to it."""
    read, paths = {} if read is None else read, _paths(folder)
    for path in paths:
        if path not in read:
            read[path] = _read(path)
    return [read[path] for path in paths]


def merge(sources: Iterable[Path], folder: Path) -> None:
    """Copy the chunks that `folder` lacks into it, and the answers of functions on the host."""
    prepare(folder)
    for source in sources:
        for path in [*_paths(source), *source.glob(f"{ANSWERS}/*/*.jsonl"), *source.glob(AGAINST)]:
            copy = folder / path.relative_to(source)
            if not copy.exists() or (copy.suffix != ".npz" and _size(copy) < _size(path)):
                copy.parent.mkdir(parents=True, exist_ok=True)
                write_atomically(copy, path.read_bytes())


def _size(path: Path) -> int:
    return path.stat().st_size


def _read(path: Path) -> Chunk:
    remedy = "delete it, and the next sweep will compute its runs again"
    with read_archive(path, FORMAT, VERSION, remedy) as (header, arrays):
        stored = {**header, **arrays}
        if header["version"] == 1:  # it had one design, no batches and no weighted error
            stored["wrmse"] = np.full_like(stored["rmse"], np.nan)
            stored["settings"] = {"batch": 1, "design": "lhs", **stored["settings"]}
        if header["version"] < 3:
            stored["revisions"] = None
        else:
            stored["revisions"] = {
                label: {name: int(number) for name, number in header["revisions"][label].items()}
                for label in header["strategies"]
            }
        if header["version"] < 4:  # the protocol alone said how many test points there are
            count = stored["settings"].get("protocol.test_points")
            stored["settings"][f"problem.{header['problem']}.test_points"] = count and int(count)
            stored["reasons"] = None
        if header["version"] < 5:
            stored |= {"listed": {}, "metrics": []}
            stored["settings"]["noise"] = 0.0
        names = enumerate(stored["metrics"])
        stored["metrics"] = {str(name): stored[f"metric{place}"] for place, name in names}
        chunk = Chunk(**{field.name: stored[field.name] for field in dataclasses.fields(Chunk)})
        lanes = (len(chunk.seeds), len(chunk.strategies))
        if any(getattr(chunk, name).shape[:2] != lanes for name in ARRAYS):
            raise ValueError("the arrays do not fit the header")
        if any(curves.shape != chunk.r2.shape for curves in chunk.metrics.values()):
            raise ValueError("the metrics do not fit the header")
        hash(chunk.case)  # its levels are plain values, of known factors
        if chunk.reasons is not None and np.shape(chunk.reasons) != lanes:
            raise ValueError("the reasons do not fit the header")
        return chunk
