"""`jaxsample suggest`, `predict` and `run`, and the report of a table of runs."""

import csv
import signal
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from jaxsample.cli import runtime
from jaxsample.errors import InputError, check_setting
from jaxsample.io import markup

if TYPE_CHECKING:
    from jaxsample.study.records.ledger import Ledger
    from jaxsample.study.records.table_ledger import TableLedger
    from jaxsample.study.study import Study

SpaceFile = Annotated[Path, typer.Argument(help="A TOML file that names the inputs and outputs.")]
RunsFile = Annotated[Path, typer.Argument(help="The table of runs: CSV, TSV or xlsx.")]
StrategyName = Annotated[str, typer.Option(help="How points are chosen: a name or mine.py:name.")]
SurrogateName = Annotated[
    str, typer.Option(help="The model that is fitted: a name or mine.py:name.")
]
Seed = Annotated[int, typer.Option(help="With the table, it decides the result.")]
Initial = Annotated[int | None, typer.Option(help="Runs that fill the space before it adapts.")]
Noise = Annotated[
    bool | None,
    typer.Option("--noise/--no-noise", help="Whether outputs are noisy. [default: from the data]"),
]
Decimal = Annotated[str | None, typer.Option(help="The decimal mark, if the table leaves it open.")]

_STOPS = {
    "budget": "the budget is reached",
    "cost": "no further run fits within the cost",
    "time_limit": "the time is up",
    "target_r2": "the accuracy target is reached",
    "target_wrmse": "the accuracy target is reached",
    "exhausted": "the space is exhausted",
    "failing": "the solver keeps failing",
}


def open_table(space: Path, runs: Path, decimal: str | None, must_exist: bool) -> "TableLedger":
    """Read both files before JAX loads, so that a mistake in them is reported at once."""
    runtime.configure()
    from jaxsample.spaces.space_file import read_space
    from jaxsample.study.records.table_ledger import TableLedger

    ledger = TableLedger(runs, *read_space(space), decimal)
    if not runs.exists():
        if must_exist or not runs.parent.is_dir():
            raise InputError(f"{runs} does not exist; check the path.")
        print(f"{runs} does not exist yet; starting with no runs.", file=sys.stderr)
    return ledger


def study_of(ledger: "Ledger", noise: bool | None, **settings: Any) -> "Study":
    from jaxsample.study.study import Study

    settings = runtime.with_own_methods(settings)
    return Study._on(ledger, noise="auto" if noise is None else noise, **settings)


def _print_csv(names: Sequence[str], rows: Iterable[Iterable[Any]]) -> None:
    rows = [list(row) for row in (names, *rows)]
    text = "".join(cell for row in rows for cell in row if isinstance(cell, str))
    try:
        text.encode(sys.stdout.encoding or "utf-8")
    except UnicodeEncodeError:  # a code page would turn the names into question marks
        sys.stdout.reconfigure(encoding="utf-8")  # type: ignore[union-attr]
    writer = csv.writer(sys.stdout, lineterminator="\n")
    for row in rows:
        writer.writerow(markup.for_spreadsheet(c) if isinstance(c, str) else c for c in row)


def suggest(
    space: SpaceFile,
    runs: RunsFile,
    n: Annotated[int, typer.Option("-n", "--number", help="How many points.")] = 1,
    append: Annotated[
        bool, typer.Option("--append", help="Also add them to the table, as pending.")
    ] = False,
    strategy: StrategyName = "auto",
    surrogate: SurrogateName = "auto",
    seed: Seed = 0,
    initial: Initial = None,
    noise: Noise = None,
    decimal: Decimal = None,
) -> None:
    """Print the next points to run, as CSV."""
    ledger = open_table(space, runs, decimal, must_exist=False)
    if append:
        ledger.require_writable()
    settings = {"strategy": strategy, "surrogate": surrogate, "seed": seed, "initial": initial}
    points = study_of(ledger if append else ledger.in_memory(), noise, **settings).ask(n)
    _print_csv(ledger.space.names, map(ledger.space.plain, points))


def predict(
    space: SpaceFile,
    runs: RunsFile,
    points: Annotated[Path, typer.Argument(help="A table of the points to predict at.")],
    surrogate: SurrogateName = "auto",
    seed: Seed = 0,
    noise: Noise = None,
    decimal: Decimal = None,
) -> None:
    """Print each output's mean and standard deviation at some points, as CSV.

    A logarithmic output also has the ends of its 95% interval.
    """
    ledger = open_table(space, runs, decimal, must_exist=True)
    import numpy as np

    from jaxsample.study.records.table_rows import read_points

    x = read_points(points, ledger.space, decimal)
    study = study_of(ledger, noise, surrogate=surrogate, seed=seed)
    outputs = ledger.outputs
    assert outputs is not None
    parts = dict(zip(("mean", "std"), study.predict(x), strict=True))
    if outputs.logs:
        parts |= zip(("low", "high"), study.interval(x), strict=True)
    parts = {part: outputs.flat(values) for part, values in parts.items()}
    columns = {
        f"{outputs.name_of(place)}_{part}": values[:, place]
        for place, is_log in enumerate(outputs.are_logs)
        for part, values in parts.items()
        if is_log or part in ("mean", "std")
    }
    # As they were given: an integer input may be predicted between its values.
    rows = np.column_stack([np.asarray(x, object), *columns.values()])
    _print_csv([*study.inputs, *columns], rows.tolist())


def _patterns(given: Sequence[str], outputs: Sequence[str]) -> dict[str, str]:
    """By output, from `name=regex`, or from a regular expression whose groups have their names."""
    patterns: dict[str, str] = {}
    for text in given:
        name, _, pattern = text.partition("=")
        if groups := [output for output in outputs if f"(?P<{output}>" in text]:
            patterns |= dict.fromkeys(groups, pattern if name in groups else text)
        elif name in outputs:
            patterns[name] = pattern
        else:
            raise InputError(
                f"--pattern {text} names none of the outputs {list(outputs)}; give one as in "
                f"'{outputs[0]}=peak value +(\\S+)'."
            )
    return patterns


def _grid(text: str) -> tuple[str, str | list[str]]:
    name, sign, ends = text.rpartition("=")
    if not sign or ends.count(":") > 1:
        raise InputError(f"--grid is {text}; give an output and its ends, as in swing=0:2.5.")
    return name, ends.split(":") if ":" in ends else ends


def run(
    space: SpaceFile,
    runs: RunsFile,
    command: Annotated[
        list[str], typer.Argument(help="After --, the solver; {name} is an input's value.")
    ],
    budget: Annotated[
        int | None, typer.Option(help="Stop when the table has this many runs.")
    ] = None,
    cost: Annotated[
        float | None, typer.Option(help="With a fidelity, the most that all runs may cost.")
    ] = None,
    gradient: Annotated[
        bool,
        typer.Option("--gradient", help="Also record the solver's derivatives, such as dy/dx."),
    ] = False,
    workers: Annotated[int, typer.Option(help="Runs at a time.")] = 1,
    template: Annotated[
        Path | None,
        typer.Option(help="A folder to copy for each run; {{name}} in its files is filled in."),
    ] = None,
    result: Annotated[
        list[str] | None,
        typer.Option(
            metavar="FILE",
            help="A file that the solver writes outputs to; may have wildcards, and be repeated. "
            "[default: -, which is what it prints]",
        ),
    ] = None,
    pattern: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME=REGEX",
            help="Find an output by a regular expression's first group; may be repeated.",
        ),
    ] = None,
    failure: Annotated[
        list[str] | None,
        typer.Option(
            metavar="TEXT", help="Words of the solver's that mark a failed run; may be repeated."
        ),
    ] = None,
    grid: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME=FIRST:LAST",
            help="Interpolate a curve onto even steps, or with NAME=rows take it as it comes; may "
            "be repeated.",
        ),
    ] = None,
    folders: Annotated[
        Path | None,
        typer.Option(help="Where each run gets a folder. [default with --template: RUNS-folders]"),
    ] = None,
    time_limit: Annotated[
        float | None, typer.Option(help="Seconds after which no run is started.")
    ] = None,
    target_r2: Annotated[
        float | None, typer.Option(help="Stop at this R2, confirmed on new runs.")
    ] = None,
    target_wrmse: Annotated[
        float | None, typer.Option(help="Stop below this weighted RMSE, likewise.")
    ] = None,
    timeout: Annotated[
        float | None, typer.Option(help="Seconds after which a run is killed and has failed.")
    ] = None,
    rerun: Annotated[
        bool | None,
        typer.Option(
            "--rerun/--no-rerun",
            help="Whether to run rows again that lack an output which their folders lack too. "
            "[default: count them, and stop]",
        ),
    ] = None,
    strategy: StrategyName = "auto",
    surrogate: SurrogateName = "auto",
    seed: Seed = 0,
    initial: Initial = None,
    noise: Noise = None,
    decimal: Decimal = None,
    quiet: Annotated[bool, typer.Option("--quiet", help="Show no progress bar.")] = False,
) -> None:
    """Run a solver at point after point, and fill in the table.

    The outputs are what it prints as name = value, or else the numbers on its last line.
    """
    limits = {"time_limit": time_limit, "target_r2": target_r2, "target_wrmse": target_wrmse}
    if budget is None and cost is None and all(limit is None for limit in limits.values()):
        raise InputError("The run would never end; give --budget, --time-limit or --target-r2.")
    check_setting("--timeout", timeout, positive=True)
    ledger = open_table(space, runs, decimal, must_exist=False)
    ledger.require_writable()
    from jaxsample.spaces.derivatives import usual_headings
    from jaxsample.study.solvers.external.solver import Solver

    names = ledger.outputs or ()
    derivatives = usual_headings(ledger.space, names) if gradient else {}
    patterns = _patterns(pattern or [], [*names, *derivatives])
    study = study_of(
        ledger, noise, strategy=strategy, surrogate=surrogate, seed=seed, initial=initial
    )
    solver = Solver(
        command,
        template,
        results=result,
        patterns=patterns,
        folders=folders,
        environment=runtime.undoing(),
        failure=failure,
        grid=dict(map(_grid, grid or [])),
    )
    for name in ("SIGTERM", "SIGHUP"):  # a scheduler's stop is treated as Ctrl-C is; nohup holds
        if hasattr(signal, name) and signal.getsignal(getattr(signal, name)) == signal.SIG_DFL:
            signal.signal(getattr(signal, name), signal.default_int_handler)
    try:
        ledger.flush()
        options: dict[str, Any] = {"workers": workers, "timeout": timeout, **limits}
        options |= {"cost": cost, "gradient": gradient, "rerun": rerun}
        stop = study.run(solver, budget, progress=not quiet, **options)
        ledger.flush()
    except KeyboardInterrupt:
        print(f"Interrupted. The same command resumes from {runs}.", file=sys.stderr)
        raise typer.Exit(130) from None
    statuses = [each.status for each in ledger.runs()]
    results, failures = statuses.count("ok"), statuses.count("failed")
    print(f"Stopped, as {_STOPS[stop]}. There are {results} results and {failures} failures.")
    if incomplete := statuses.count("incomplete"):
        print(f"Another {incomplete} lack some of the outputs.")
    if ledger.unsaved:
        print(f"{runs} lacks {ledger.unsaved} of the runs, which wait in {ledger.workspace}.")
    if stop == "failing":
        print("Once it is mended, clear the cells of those failures to have them run again.")
    if stop == "failing" or (failures and not results):
        raise typer.Exit(1)
