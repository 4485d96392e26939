"""`jaxsample sweep`."""

import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from jaxsample.cli import runtime
from jaxsample.cli.reports import (
    Compare,
    Metric,
    Show,
    TargetRmse,
    announce,
    chosen_metric,
    print_scores,
)
from jaxsample.errors import InputError


def sweep(
    problems: Annotated[
        str, typer.Option(help="Names, groups, mine.py:name and tables, separated by commas.")
    ] = "guess26",
    strategies: Annotated[
        str, typer.Option(help="Names, groups and mine.py:name, likewise.")
    ] = "guess10",
    surrogate: Annotated[
        str, typer.Option(help="The model that is fitted and scored; several make a factor.")
    ] = "gp",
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
        str | None, typer.Option(help="Sizes of the initial design. [default: 10 per input]")
    ] = None,
    design: Annotated[str, typer.Option(help="The initial design.")] = "lhs",
    batch: Annotated[str, typer.Option(help="Points chosen at a time, as in 1,4.")] = "1",
    noise: Annotated[
        str, typer.Option(help="Standard deviations, as shares of the test values'.")
    ] = "0",
    metrics: Annotated[
        str, typer.Option(help="Further curves: crps, nlpd, coverage, max_error, mine.py:name.")
    ] = "",
    against: Annotated[
        str | None, typer.Option(help="published: add the ten published strategies' runs.")
    ] = None,
    compare: Compare = None,
    test_points: Annotated[
        int | None, typer.Option(help="Points that measure the error. [default: by protocol]")
    ] = None,
    metric: Metric = None,
    target_rmse: TargetRmse = None,
    precision: Annotated[str, typer.Option(help="float64 or float32.")] = "float64",
    lanes: Annotated[str, typer.Option(help="Runs in lockstep: a number, or auto.")] = "auto",
    workers: Annotated[
        int | None, typer.Option(help="CPU processes. [default: one per core]")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(help="The address of a Dask scheduler to run on.")
    ] = None,
    shard: Annotated[str | None, typer.Option(help="i/n: do the i-th of n parts.")] = None,
    redo_outdated: Annotated[
        bool,
        typer.Option("--redo-outdated", help="Replace stored runs of whatever has changed."),
    ] = False,
    redo_failed: Annotated[
        bool, typer.Option("--redo-failed", help="Try again the runs that a simulator made fail.")
    ] = False,
    distributed: Annotated[
        bool,
        typer.Option("--distributed", help="Join the other hosts of a TPU pod or a SLURM job."),
    ] = False,
    show: Show = False,
    quiet: Annotated[bool, typer.Option("--quiet", help="Show no progress bar.")] = False,
) -> None:
    """Run strategies x problems x seeds, and print the league table."""
    if show and out is None:
        raise InputError("--show needs a folder to write the figure to; give --out.")
    if shard is not None and out is None:
        raise InputError("--shard needs a folder to keep its runs in; give --out.")
    metric = chosen_metric(metric, target_rmse, is_known=not metrics)
    sizes = {"initial": _levels("initial", initial, int), "batch": _levels("batch", batch, int)}
    sizes["noise"] = _levels("noise", noise, float)
    runtime.configure()
    if distributed:
        runtime.wait_for_slow_hosts()
    import jaxsample as js
    from jaxsample.sweeps.engines import hosts
    from jaxsample.sweeps.engines.cluster import connect

    if distributed:
        hosts.join()
    if workers is None:
        workers = 1 if distributed and not hosts.has_its_own_host() else runtime.default_workers()
    client = None if scheduler is None else connect(scheduler)
    try:
        result = js.sweep(
            *(problems, strategies, surrogate, seeds, protocol, out),
            budget=budget,
            **sizes,
            metrics=metrics,
            against=against,
            lanes=int(lanes) if lanes.isdecimal() else lanes,
            design=design,
            test_points=test_points,
            target_rmse=target_rmse,
            precision=precision,
            workers=workers,
            client=client,
            shard=shard,
            redo_outdated=redo_outdated,
            redo_failed=redo_failed,
            progress=not quiet,
        )
    except KeyboardInterrupt:
        kept = f"The same command resumes from {out}." if out else "Use --out to keep the runs."
        print(f"Interrupted. {kept}", file=sys.stderr)
        raise typer.Exit(130) from None
    finally:
        if client is not None:
            client.close()
    if not hosts.is_first():
        return
    if result.runs.empty:
        print(f"Shard {shard} has no runs: there are more shards than problems times seeds.")
        return
    print_scores(result, metric, compare)
    if out is not None:
        announce(js.SweepResult.load(out).report(out, compare), show)


def _levels(name: str, text: str | None, kind: type) -> Any:
    """One number, or a list of them if there are commas."""
    try:
        numbers = [None if text is None else kind(piece) for piece in (text or "").split(",")]
    except ValueError:
        wanted = "whole numbers" if kind is int else "numbers"
        raise InputError(f"--{name} is {text!r}; give {wanted}, separated by commas.") from None
    return numbers if len(numbers) > 1 else numbers[0]
