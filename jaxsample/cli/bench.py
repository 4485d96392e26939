"""`jaxsample bench`."""

import json
import os
from typing import Annotated

import typer

from jaxsample.cli import runtime
from jaxsample.errors import check_setting


def bench(
    problem: Annotated[str, typer.Option(help="The problem that GUESS is run on.")] = "ackley4",
    budget: Annotated[
        int | None, typer.Option(help="Samples per run. [default: by dimension]")
    ] = None,
    precision: Annotated[
        str | None, typer.Option(help="float64 or float32. [default: float64, if there is one]")
    ] = None,
    seconds: Annotated[float, typer.Option(help="Try no more lanes after about this long.")] = 180,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON, at the end.")] = False,
) -> None:
    """Measure this device: compile time, runs a second for each number of lanes, and memory."""
    check_setting("--seconds", seconds)
    os.environ["JAX_ENABLE_COMPILATION_CACHE"] = "false"
    runtime.configure()
    import jax

    from jaxsample.numerics import hardware
    from jaxsample.sweeps import bench
    from jaxsample.sweeps.sweep import in_precision

    precision = precision or ("float64" if hardware.current().has_float64 else "float32")
    about = bench.device() | {"jax": jax.__version__, "precision": precision, "problem": problem}
    rows: list[dict[str, float]] = []
    with in_precision(precision):
        for row in bench.measure(problem, budget, seconds):
            if not as_json:
                if not rows:
                    print(", ".join(f"{name} {value}" for name, value in about.items()))
                    print("lanes  compile (s)  runs a second  memory (GiB)")
                print("{:5}  {:11.1f}  {:13.2f}  {:12.2f}".format(*row.values()), flush=True)
            rows.append(row)
    if as_json:
        print(json.dumps(about | {"measurements": rows}, indent=2))
