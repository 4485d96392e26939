"""The command line: parsing and printing, and the only changes to process-wide settings.

It may import anything, but does so within a command, so that `--help` does not wait for JAX.
"""

import atexit
import gc
import io
import sys
from typing import Annotated

import typer

from jaxsample.cli import bench, exports, listing, reports, runtime, studies, sweeps
from jaxsample.errors import InputError
from jaxsample.version import __version__

app = typer.Typer(
    help="Adaptive sampling: choose where to run an expensive simulator next.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
app.command()(sweeps.sweep)
app.command()(studies.suggest)
app.command(short_help="Print predictions at some points, as CSV.")(studies.predict)
app.command(short_help="Run a solver at point after point, and fill in the table.")(studies.run)
app.command(short_help="Write the tables and figures of a sweep or a study.")(reports.report)
app.command(short_help="Write the model as one file of NumPy or C.")(exports.export)
app.command(short_help="Measure compile time, speed and memory on this device.")(bench.bench)
app.command("list", short_help="List the built-in problems, strategies and the rest.")(
    listing.list_names
)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"jaxsample {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Show the version.")
    ] = False,
) -> None:
    pass


def main() -> None:
    # Importing and tracing make millions of lasting objects, which collections would go over
    # again and again, and once more at exit.
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # not every terminal has ² and ±
    try:
        with runtime.plain_warnings(), runtime.own_errors_explained():
            app(prog_name="jaxsample")
    except (InputError, OSError) as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
