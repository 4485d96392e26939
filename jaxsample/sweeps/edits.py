"""Stored runs whose settings are not those asked for. They are never mixed, and never deleted."""

import contextlib
import dataclasses
import hashlib
from collections.abc import Collection
from pathlib import Path

from jaxsample.errors import InputError
from jaxsample.io.files import write_atomically
from jaxsample.sweeps import factors, settings
from jaxsample.sweeps.results import revisions, store
from jaxsample.sweeps.results.store import Chunk
from jaxsample.sweeps.settings import Settings

_SIZES = ("initial", "budget", "test_points")


def reconcile(
    asked: Settings, parts: Collection[str], folder: Path, read: dict[Path, Chunk], redo: bool
) -> tuple[list[Chunk], str | None]:
    """The folder's chunks of the problems asked for, and a warning of any that were set aside.

    `parts` are the prefixes of the methods, metrics and problems among the settings `asked` for.
    """

    def relevant() -> list[Chunk]:  # each is sent to every host
        return [c for c in store.load(folder, read) if f"problem.{c.problem}" in parts]

    chunks = relevant()
    held = {path: factors.qualified(chunk.settings, chunk.case) for path, chunk in read.items()}
    stale = {path: d for path, own in held.items() if (d := settings.differences(own, asked))}
    if not stale:
        return chunks, None
    differing = {name: how for found in stale.values() for name, how in found.items()}
    edited = {_edited(name, parts, differing) for name in differing}
    if None in edited or not redo:
        remedy = "Use another folder, the stored settings, or a new name for what you changed"
        if None not in edited:
            remedy += "; or set those runs aside and redo them, with --redo-outdated"
            remedy += " (redo_outdated=True)"
        listed = "\n  ".join(differing.values())
        raise InputError(f"{folder} holds runs with other settings. {remedy}:\n  {listed}")

    # Named by what is replaced, so that an interrupted move goes on into the same folder.
    former = ascii(sorted({str(held[path].get(name)) for path in stale for name in stale[path]}))
    aside = folder / "replaced" / hashlib.sha256(former.encode()).hexdigest()[:8]
    moved = 0
    for path, found in stale.items():
        own = {_edited(name, parts, differing) for name in found}
        moved += _set_aside(path, read.pop(path), own, aside)
    what = ", ".join(sorted(str(part).replace(".", " ", 1) for part in edited))
    news = f"The runs from before the edit to {what}, {moved} in all, are now in {aside}."
    return relevant(), news


def _edited(name: str, parts: Collection[str], differing: Collection[str]) -> str | None:
    """The method or problem whose definition a setting belongs to; None for the sweep's own."""
    part = settings.whose(name, parts)
    if name.startswith("problem.") and f"{name}.".startswith(tuple(f"{part}.{s}." for s in _SIZES)):
        # Default sizes follow from a problem's inputs and a table's rows.
        return part if {f"{part}.bounds", f"{part}.values"}.intersection(differing) else None
    return part


def _set_aside(path: Path, chunk: Chunk, edited: Collection[str | None], aside: Path) -> int:
    """Copy a chunk that has edited runs, then keep only its others. How many runs were those?"""
    labels = [f"strategy.{label}" for label in chunk.strategies]
    is_whole = any(part not in labels for part in edited)
    kept = [] if is_whole else [place for place, part in enumerate(labels) if part not in edited]
    store.prepare(aside)
    if not (copy := aside / "chunks" / path.name).exists():
        with contextlib.suppress(FileNotFoundError):  # another shard has just moved it
            write_atomically(copy, path.read_bytes())
    if kept:
        store.write(path, _columns(chunk, kept))
    else:
        path.unlink(missing_ok=True)
    return len(chunk.seeds) * (len(labels) - len(kept))


def _columns(chunk: Chunk, kept: list[int]) -> Chunk:
    """A chunk with only some of its strategies."""
    labels = [chunk.strategies[place] for place in kept]
    owners = {f"strategy.{label}": label in labels for label in chunk.strategies}
    return dataclasses.replace(
        chunk,
        strategies=labels,
        settings={
            name: value
            for name, value in chunk.settings.items()
            if owners.get(settings.whose(name, owners) or "", True)
        },
        revisions={label: revisions.stored(chunk, label) for label in labels},
        reasons=chunk.reasons and [[row[place] for place in kept] for row in chunk.reasons],
        **chunk.part(columns=kept),
    )
