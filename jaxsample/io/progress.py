"""A progress bar with the time left, on standard error."""

import contextlib
from collections.abc import Callable, Iterator

_SECONDS_BETWEEN_LINES = 10


@contextlib.contextmanager
def progress_bar(total: float | None, show: bool) -> Iterator[Callable[[float, str], None]]:
    """Yields `advance(amount, note)`. Where there is no terminal it prints an occasional line."""
    if not show or (total is not None and total <= 0):
        yield lambda amount, note: None
        return
    from rich import progress
    from rich.console import Console

    console = Console(stderr=True, markup=False, highlight=False)
    live = console.is_terminal or console.is_jupyter
    time_left = progress.TimeRemainingColumn()
    bar = progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeElapsedColumn(),
        "elapsed,",
        time_left,
        "left",
        console=console,
        speed_estimate_period=3600,  # compilation makes the recent pace a poor guide
        disable=not live,
        redirect_stdout=False,
    )
    bar.add_task("starting", total=total)
    (task,) = bar.tasks
    done = last_line = 0.0

    def advance(amount: float, note: str) -> None:
        nonlocal done, last_line
        done += amount
        # Unfinished work must not round to 100%.
        shown = done if total is None or done >= total else min(done, 0.99 * total)
        bar.update(task.id, completed=shown, description=note)
        elapsed = task.elapsed or 0
        if not live and (elapsed > last_line + _SECONDS_BETWEEN_LINES or task.finished):
            last_line = elapsed
            left = "" if task.time_remaining is None else f", {time_left.render(task)} left"
            console.print(f"{task.percentage:3.0f}% {note}{left}" if total else note)

    with bar if live else contextlib.nullcontext():
        advance(0, "starting")
        yield advance
