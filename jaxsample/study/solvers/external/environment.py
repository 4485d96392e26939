"""The environment variables that a solver gets."""

import contextlib
import os
import sys
from collections.abc import Mapping

import psutil

# Dask's nanny sets these for the sake of its worker. They would hold a solver to one core.
_SET_BY_DASK = {
    **{f"{library}_NUM_THREADS": "1" for library in ("OMP", "MKL", "OPENBLAS")},
    "MALLOC_TRIM_THRESHOLD_": "65536",
}


def environment_with(changes: Mapping[str, object]) -> dict[str, str]:
    """This process's own, as its user set it, with some changes. None removes a variable."""
    merged = {**os.environ, **dict.fromkeys(_added_by_dask()), **changes}
    return {name: str(value) for name, value in merged.items() if value is not None}


def _added_by_dask() -> list[str]:
    """Those that this worker's nanny did not have when it was started."""
    with contextlib.suppress(KeyError, ValueError, psutil.Error):  # this is no worker
        if sys.modules["distributed"].get_worker().nanny:
            users = psutil.Process(os.getppid()).environ()
            return [n for n, v in _SET_BY_DASK.items() if os.environ.get(n) == v and n not in users]
    return []
