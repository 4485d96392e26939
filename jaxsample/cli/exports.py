"""`jaxsample export`, of a saved emulator, a study's file, or a table of runs."""

import zipfile
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from jaxsample.cli import runtime, studies
from jaxsample.emulator.export import paths
from jaxsample.errors import InputError
from jaxsample.io.user_code.references import Reference

if TYPE_CHECKING:
    from jaxsample.emulator.emulator import Emulator

_TABLES = (".csv", ".tsv", ".txt", ".dat", ".xlsx", ".xlsm")
_EXAMPLE = "jaxsample export space.toml runs.csv --out model.py"


def export(
    sources: Annotated[
        list[Path],
        typer.Argument(help="A saved emulator, a study's file, or a space.toml and its table."),
    ],
    out: Annotated[
        list[Path] | None,
        typer.Option("--out", "-o", help="A file that ends in .py or .c; may be repeated."),
    ] = None,
    surrogate: Annotated[
        str | None,
        typer.Option(
            help="The model that is fitted to a table: a name or mine.py:name. A stored model "
            "needs it only if it was your own. [default: auto]"
        ),
    ] = None,
    seed: Annotated[
        int | None, typer.Option(help="With the table, it decides the result. [default: 0]")
    ] = None,
    noise: studies.Noise = None,
    decimal: studies.Decimal = None,
) -> None:
    """Write the model as one source file, which needs neither jaxsample nor JAX.

    model.py needs only NumPy, and gives the mean and the standard deviation. model.c is C99, and
    gives the mean. The file may also be named last, without --out.
    """
    targets = list(out or [])
    while not out and len(sources) > 1 and sources[-1].suffix.lower() in paths.SUFFIXES:
        targets.insert(0, sources.pop())
    if not targets:
        raise InputError(f"Name a file to write, which ends in .py or .c, as in: {_EXAMPLE}")
    for target in targets:
        paths.checked(target)
    settings = {"surrogate": surrogate, "seed": seed, "noise": noise, "decimal": decimal}
    emulator = _emulator(sources, {k: v for k, v in settings.items() if v is not None})
    for target in targets:
        emulator.export(target)
        print(f"Wrote {target}")


def _emulator(sources: list[Path], settings: dict[str, Any]) -> "Emulator":
    source, *others = sources
    if len(others) == 1 and source.suffix.lower() not in (".npz", ".jsonl"):
        ledger = studies.open_table(source, others[0], settings.pop("decimal", None), True)
        return studies.study_of(ledger, settings.pop("noise", None), **settings).emulator()
    if others:
        raise InputError(f"{others[-1]} is one file too many, or else lacks .py or .c: {_EXAMPLE}")
    if source.suffix.lower() in (".toml", *_TABLES):
        raise InputError(f"{source} is not enough; give the space and then its table: {_EXAMPLE}")
    for key, value in settings.items():
        if not (key == "surrogate" and Reference.of(value)):
            raise InputError(f"{source} has its own settings; leave out --{key}.")
    runtime.configure()
    import jaxsample as js

    own = runtime.with_own_methods(settings)
    if zipfile.is_zipfile(source) or source.suffix.lower() == ".npz":
        return js.Emulator.load(source, **own)
    return js.Study.load(source, **own).emulator()
