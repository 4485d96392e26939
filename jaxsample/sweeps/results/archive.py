"""The runs of the ten published strategies, which come with the package.

To be small, the file has no samples, and its curves are differences of rounded logarithms.
"""

import dataclasses
import functools
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from jaxsample.errors import InputError
from jaxsample.io.files import read_archive, write_archive
from jaxsample.sweeps import factors, settings
from jaxsample.sweeps.factors import Case
from jaxsample.sweeps.results import revisions, store
from jaxsample.sweeps.results.store import Chunk

NAME = "published"
PATH = Path(__file__).with_name(f"{NAME}.npz")
FORMAT, VERSION = "jaxsample-baselines", 1

_RMSE_STEP, _RATIO_STEP = 2.0**-14, 2.0**-9  # of a logarithm; the ratio is the weighted RMSE's
_HEADER = ("problem", "surrogate", "strategies", "seeds", "settings", "versions", "revisions")


def write(path: Path, chunks: Sequence[Chunk]) -> None:
    """One chunk of sound runs for each problem."""
    arrays = {}
    for number, chunk in enumerate(chunks):
        arrays[f"rmse{number}"] = _packed(chunk.rmse, _RMSE_STEP)
        arrays[f"ratio{number}"] = _packed(chunk.wrmse / chunk.rmse, _RATIO_STEP)
        arrays[f"std{number}"] = (chunk.rmse / np.sqrt(1 - chunk.r2))[:, :1, :1]
    headers = [{name: getattr(chunk, name) for name in _HEADER} for chunk in chunks]
    write_archive(path, {"format": FORMAT, "version": VERSION, "chunks": headers}, arrays)


def _packed(curves: np.ndarray, step: float) -> np.ndarray:
    """The sign is the lowest bit, and like bytes lie together, so that most of them are zero."""
    changes = np.diff(np.round(np.log(curves) / step).astype(np.int32), prepend=np.int32(0))
    unsigned = (changes << 1) ^ (changes >> 31)
    return np.stack([(unsigned >> 8 * byte).astype(np.uint8) for byte in range(4)])


def _unpacked(planes: np.ndarray, step: float) -> np.ndarray:
    unsigned = sum(plane.astype(np.int64) << 8 * byte for byte, plane in enumerate(planes))
    return np.exp(step * np.cumsum((unsigned >> 1) ^ -(unsigned & 1), axis=-1))


@functools.cache
def read(path: Path) -> dict[str, Chunk]:
    """By problem."""
    chunks = {}
    with read_archive(path, FORMAT, VERSION, "install jaxsample again") as (header, arrays):
        for number, own in enumerate(header["chunks"]):
            rmse = _unpacked(arrays[f"rmse{number}"], _RMSE_STEP)
            facts = (own["settings"][f"problem.{own['problem']}.{n}"] for n in ("budget", "bounds"))
            shape = (*rmse.shape[:2], next(facts), len(next(facts)))
            chunks[own["problem"]] = Chunk(
                **own,
                x=np.broadcast_to(np.nan, shape),
                y=np.broadcast_to(np.nan, shape[:-1]),
                r2=1 - (rmse / arrays[f"std{number}"]) ** 2,
                rmse=rmse,
                wrmse=rmse * _unpacked(arrays[f"ratio{number}"], _RATIO_STEP),
                status=np.full(shape[:2], "ok"),
            )
    return chunks


def paired_with(seeds: Mapping[Case, Sequence[int]], asked: settings.Settings) -> list[Chunk]:
    """The runs on the same cases and seeds, if they were made as a sweep would make them now."""
    for case, own in seeds.items():
        if objections := _objections(case, own, asked):
            raise InputError(
                f"The {NAME} runs cannot be paired with these. Leave out what differs, or run the "
                'strategies "guess10" in place of `against`:\n  ' + "\n  ".join(objections)
            )
    return [_of_seeds(read(PATH)[case.problem], own) for case, own in seeds.items() if own]


def _objections(case: Case, seeds: Sequence[int], asked: settings.Settings) -> list[str]:
    if (chunk := read(PATH).get(case.problem)) is None:
        return [f"problem: {case.problem!r} is not one of guess26"]
    pairs = zip(factors.FACTORS, chunk.case.levels, case.levels, strict=True)
    found = [f"{name}: stored {then!r}, asked {now!r}" for name, then, now in pairs if then != now]
    found += settings.differences(factors.qualified(chunk.settings, chunk.case), asked).values()
    if (stranger := next((seed for seed in seeds if seed not in chunk.seeds), None)) is not None:
        found.append(f"seeds: stored 0 to {max(chunk.seeds)}, asked {stranger}")
    made_by = (revisions.stored(chunk, strategy) for strategy in chunk.strategies)
    changes = {change for own in made_by for change in revisions.changes(own, revisions.built_in())}
    return found + [f"outdated: {change}" for change in sorted(changes)]


def _of_seeds(chunk: Chunk, seeds: Sequence[int]) -> Chunk:
    rows = [chunk.seeds.index(seed) for seed in seeds]
    return dataclasses.replace(chunk, seeds=list(seeds), **chunk.part(rows))


def with_archived(folders: Sequence[Path], held: dict[Path, Chunk] | None = None) -> list[Chunk]:
    """Some folders' chunks, after the archive's that any of them was to be compared with."""
    chunks = [chunk for folder in folders for chunk in store.load(folder, held)]
    if not any((folder / store.AGAINST).exists() for folder in folders):
        return chunks
    paired: dict[str, set[int]] = {}
    for chunk in chunks:
        rival = read(PATH).get(chunk.problem)
        is_alike = rival is not None and rival.case == chunk.case
        if rival and is_alike and not settings.differences(rival.settings, chunk.settings):
            paired.setdefault(chunk.problem, set()).update(set(chunk.seeds) & set(rival.seeds))
    return [_of_seeds(read(PATH)[name], sorted(s)) for name, s in paired.items() if s] + chunks
