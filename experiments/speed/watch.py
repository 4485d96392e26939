"""Run a command from an empty compilation cache, and report its time and memory.

    python -m experiments.speed.watch jaxsample sweep --problems guess26 --seeds 10

The memory is the peak of the sum over the command and its worker processes.
"""

import contextlib
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence

import psutil


def watch(command: Sequence[object], cache: str, **options: object) -> tuple[float, float]:
    """Seconds and GiB."""
    environment = os.environ | {"JAX_COMPILATION_CACHE_DIR": cache}
    start, peak = time.perf_counter(), 0
    process = psutil.Popen(list(map(str, command)), env=environment, **options)
    while process.poll() is None:
        with contextlib.suppress(psutil.Error):
            family = [process, *process.children(recursive=True)]
            peak = max(peak, sum(member.memory_info().rss for member in family))
        time.sleep(0.02 if time.perf_counter() - start < 10 else 0.5)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, process.args)
    return time.perf_counter() - start, peak / 2**30


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as empty:
        print("{:.0f} s, {:.2f} GiB".format(*watch(sys.argv[1:], empty)))
