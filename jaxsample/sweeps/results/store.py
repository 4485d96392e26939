"""A sweep's folder: one self-contained `.npz` file per finished chunk of runs."""

import dataclasses
import importlib.metadata
import platform
import tempfile
import uuid
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from jaxsample.errors import InputError
from jaxsample.io.files import read_archive, write_archive, write_atomically
from jaxsample.version import __version__

FORMAT = "jaxsample-sweep"
VERSION = 3

RunId = tuple[str, str, int]  # problem, strategy, seed

_ARRAYS = ("x", "y", "r2", "rmse", "wrmse", "status")


@dataclass(frozen=True)
class Chunk:
    """Runs of some strategies and seeds on one problem. Arrays start with (seed, strategy)."""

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


def library_versions() -> dict[str, str]:
    names = ("jax", "jaxlib", "optax", "numpy", "scipy")
    libraries = {name: importlib.metadata.version(name) for name in names}
    return {"jaxsample": __version__, "python": platform.python_version(), **libraries}


def prepare(folder: Path) -> None:
    """Make the folder and check that it can be written, before anything is computed."""
    try:
        if not (folder / "chunks").is_dir() and (folder / "runs.csv").exists():
            raise InputError(
                f"{folder} holds a runs.csv that no sweep wrote; choose another folder."
            )
        (folder / "chunks").mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder / "chunks").close()
    except OSError as error:
        raise InputError(
            f"Cannot write to {folder} ({error.strerror}); choose another folder."
        ) from None


def save(folder: Path, chunk: Chunk, rank: int) -> None:
    """`rank` orders the chunks for reading. A sweep counts up from the time that it began."""
    fields = {field.name: getattr(chunk, field.name) for field in dataclasses.fields(chunk)}
    arrays = {name: fields.pop(name) for name in _ARRAYS}
    name = f"{rank:x}-{uuid.uuid4().hex[:8]}.npz"  # sweeps that share a folder never collide
    write_archive(
        folder / "chunks" / name, {"format": FORMAT, "version": VERSION, **fields}, arrays
    )


def _paths(folder: Path) -> list[Path]:
    return sorted((folder / "chunks").glob("[!.]*.npz"))


def load(folder: Path) -> list[Chunk]:
    return [_read(path) for path in _paths(folder)]


def merge(sources: Iterable[Path], folder: Path) -> None:
    """Copy the chunks that `folder` lacks into it."""
    prepare(folder)
    for path in (path for source in sources for path in _paths(source)):
        if not (copy := folder / "chunks" / path.name).exists():
            write_atomically(copy, path.read_bytes())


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
        chunk = Chunk(**{field.name: stored[field.name] for field in dataclasses.fields(Chunk)})
        lanes = (len(chunk.seeds), len(chunk.strategies))
        if any(getattr(chunk, name).shape[:2] != lanes for name in _ARRAYS):
            raise ValueError("the arrays do not fit the header")
        return chunk
