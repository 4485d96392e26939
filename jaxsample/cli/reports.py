"""`jaxsample report`, for a sweep's folder or for a table of runs."""

import os
import sys
import textwrap
import webbrowser
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from jaxsample import catalog
from jaxsample.cli import runtime, studies
from jaxsample.errors import InputError

if TYPE_CHECKING:
    from jaxsample.sweeps.results.result import SweepResult

_FAILURES_SHOWN = 10

Show = Annotated[bool, typer.Option("--show", help="Open the report's page, if there is a screen.")]
Metric = Annotated[str | None, typer.Option(help="Also print this score for each problem.")]
Compare = Annotated[str | None, typer.Option(help="Test the other strategies against this one.")]
TargetRmse = Annotated[float | None, typer.Option(help="Count the samples needed to reach this.")]


def report(
    sources: Annotated[
        list[Path],
        typer.Argument(help="Folders of sweeps, a study's file, or a space.toml and its table."),
    ],
    out: Annotated[
        Path | None, typer.Option(help="Where to write. [default: the sweep's folder, or report]")
    ] = None,
    show: Show = False,
    metric: Metric = None,
    target_rmse: TargetRmse = None,
    compare: Compare = None,
    surrogate: studies.SurrogateName = "auto",
    noise: studies.Noise = None,
    decimal: studies.Decimal = None,
) -> None:
    """Write a sweep's league table and curves, or a study's accuracy, slices and sensitivities."""
    metric = chosen_metric(metric, target_rmse, is_known=False)
    runtime.configure()
    import jaxsample as js

    source, *others = sources
    if source.is_dir() or (not others and not source.is_file()):
        from jaxsample.sweeps.results import store
        from jaxsample.sweeps.sweep import write_runs

        if others and out is None:
            raise InputError("Several folders are merged into one; name it with --out.")
        out = out or source
        if others and (out / "chunks").is_dir():
            sources = [out, *sources]  # its runs must agree with theirs too
        result = js.SweepResult.load(sources, target_rmse)
        print_scores(result, metric, compare)
        if others:
            store.merge(sources, out)
        files = result.report(out, compare)
        write_runs(result, out)
    else:
        if len(others) > 1:
            raise InputError(
                f"{source} is no sweep's folder; give folders, or a space and a table."
            )
        if others:
            ledger = studies.open_table(source, others[0], decimal, must_exist=True)
            study = studies.study_of(ledger, noise, surrogate=surrogate)
        elif source.suffix == ".toml":
            raise InputError(f"{source} needs its table: jaxsample report {source} runs.csv")
        else:
            study = js.Study.load(source)
        print(findings := study.report(), end="")
        files = findings.write(out or Path("report"))
    announce(files, show)


def chosen_metric(metric: str | None, target_rmse: float | None, is_known: bool) -> str | None:
    """The score to print beside the league table: by default the one that a target asks for.

    It is checked now, unless it may be one of some further metrics that are not yet known.
    """
    if metric is None:
        return None if target_rmse is None else "samples_to_target"
    if is_known or not metric.endswith("_final"):
        catalog.check_metric(metric, target_rmse)
    return metric


def _print_rows(rows: list[list[str]]) -> None:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for name, *numbers in rows:
        print(name.ljust(widths[0]), *map(str.rjust, numbers, widths[1:]), sep="  ")


def print_scores(result: "SweepResult", metric: str | None, baseline: str | None) -> None:
    from jaxsample.sweeps.results import formats, summary

    _print_rows((league := formats.of_league(result.league)).cells)
    print(textwrap.fill(league.note, 100))
    if metric is not None:
        scores = formats.of_summary(result.summary(metric))
        print(f"\n{metric}: {scores.note}")
        _print_rows(scores.cells)
    if baseline is not None:
        table = result.compare(baseline, metric := metric or "r2_area")
        compared = formats.of_comparison(table, baseline, metric)
        print()
        _print_rows(compared.cells)
        print(textwrap.fill(compared.note, 100))

    runs = result.runs
    for caveat in summary.caveats(runs):
        print(f"\n{caveat}")
    failed = runs[runs["status"] != "ok"]
    if len(failed):
        print(
            f"\n{len(failed)} of {len(runs)} runs failed. They are ranked last, and not averaged:"
        )
        for run in failed.head(_FAILURES_SHOWN).itertuples():
            why = f"{run.status} {getattr(run, 'reason', '')}".strip()
            levels = "".join(f", {name} {getattr(run, name)}" for name in result.factors)
            print(f"  {run.problem}{levels}, {run.strategy}, seed {run.seed}: {why}")


def announce(files: list[Path], show: bool) -> None:
    print("\nWrote", *files, sep="\n  ", flush=True)
    # Without a screen, webbrowser would start a text browser and wait for it.
    has_screen = sys.platform != "linux" or os.environ.keys() & {"DISPLAY", "WAYLAND_DISPLAY"}
    for file in files:
        if show and has_screen and file.suffix == ".html":
            webbrowser.open(file.resolve().as_uri())
