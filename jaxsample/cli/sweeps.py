"""`jaxsample sweep` and `jaxsample report`."""

import os
import sys
import webbrowser
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from jaxsample.cli import runtime
from jaxsample.errors import InputError

if TYPE_CHECKING:
    from jaxsample.grid.results import SweepResult

_FAILURES_SHOWN = 10

Show = Annotated[bool, typer.Option("--show", help="Open the figure, if there is a screen.")]


def sweep(
    problems: Annotated[
        str, typer.Option(help="Names and groups, separated by commas.")
    ] = "guess26",
    strategies: Annotated[str, typer.Option(help="Names and groups, likewise.")] = "guess10",
    surrogate: Annotated[str, typer.Option(help="The model that is fitted and scored.")] = "gp",
    seeds: Annotated[int, typer.Option(help="Repetitions of each run.")] = 10,
    protocol: Annotated[str, typer.Option(help="fast or paper.")] = "fast",
    out: Annotated[
        Path | None,
        typer.Option(help="A folder for the runs and the report; a sweep resumes from it."),
    ] = None,
    budget: Annotated[
        int | None, typer.Option(help="Samples per run. [default: by dimension]")
    ] = None,
    initial: Annotated[
        int | None, typer.Option(help="Size of the initial design. [default: 10 per input]")
    ] = None,
    precision: Annotated[str, typer.Option(help="float64 or float32.")] = "float64",
    show: Show = False,
    quiet: Annotated[bool, typer.Option("--quiet", help="Show no progress bar.")] = False,
) -> None:
    """Run strategies x problems x seeds, and print the league table."""
    if show and out is None:
        raise InputError("--show needs a folder to write the figure to; give --out.")
    runtime.configure(cpu_devices=seeds)
    import jaxsample as js

    try:
        result = js.sweep(
            *(problems, strategies, surrogate, seeds, protocol, out),
            budget=budget,
            initial=initial,
            precision=precision,
            progress=not quiet,
        )
    except KeyboardInterrupt:
        kept = f"The same command resumes from {out}." if out else "Use --out to keep the runs."
        print(f"Interrupted. {kept}", file=sys.stderr)
        raise typer.Exit(130) from None
    _print_league(result)
    if out is not None:
        _announce(js.SweepResult.load(out).report(out), show)


def report(
    folder: Annotated[Path, typer.Argument(help="The --out of a sweep, finished or not.")],
    out: Annotated[Path | None, typer.Option(help="Where to write. [default: the folder]")] = None,
    show: Show = False,
) -> None:
    """Write a sweep's league table (CSV, Markdown, LaTeX) and learning curves."""
    runtime.configure()
    from jaxsample.grid.results import SweepResult
    from jaxsample.grid.sweep import write_runs

    result = SweepResult.load(folder)
    files = result.report(out or folder)
    write_runs(result, out or folder)
    _print_league(result)
    _announce(files, show)


def _print_league(result: "SweepResult") -> None:
    from jaxsample.grid.league import cells

    rows = cells(result.league)
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for name, *numbers in rows:
        print(name.ljust(widths[0]), *map(str.rjust, numbers, widths[1:]), sep="  ")

    runs = result.runs
    if runs.groupby(["problem", "seed"]).size().min() < runs["strategy"].nunique():
        print("\nThe strategies have not all had the same runs: compare ranks, not means.")
    failed = runs[runs["status"] != "ok"]
    if len(failed):
        print(
            f"\n{len(failed)} of {len(runs)} runs failed. They are ranked last, and not averaged:"
        )
        for run in failed.head(_FAILURES_SHOWN).itertuples():
            print(f"  {run.problem}, {run.strategy}, seed {run.seed}: {run.status}")


def _announce(files: list[Path], show: bool) -> None:
    print("\nWrote", *files, sep="\n  ", flush=True)
    # Without a screen, webbrowser would start a text browser and wait for it.
    has_screen = sys.platform != "linux" or os.environ.keys() & {"DISPLAY", "WAYLAND_DISPLAY"}
    for file in files:
        if show and has_screen and file.suffix == ".png":
            webbrowser.open(file.resolve().as_uri())
