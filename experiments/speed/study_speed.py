"""Time a study's warm tell-and-ask in 6-D, refits included, and report its peak memory.

    python -m experiments.speed.study_speed --samples 200 --surrogate kriging --strategy guess

The steps timed are 10% of the samples, which is one refit's worth.
"""

import argparse
import resource
import tempfile
import time
from pathlib import Path

import jax
import numpy as np
from scipy.stats import qmc

import jaxsample as js


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--samples", type=int, default=200)
    parser.add_argument("--surrogate", default="auto")
    parser.add_argument("--strategy", default="auto")
    parser.add_argument("--steps", type=int, help="time fewer steps, and share out the one refit")
    options = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    simulator = jax.jit(jax.vmap(js.problems.get("hartmann6")))
    cycle = max(1, options.samples // 10)
    x = qmc.LatinHypercube(6, rng=0).random(options.samples)

    def timed(steps: int) -> list[float]:
        """A new study's first ask fits; the later steps may or may not."""
        with tempfile.TemporaryDirectory() as folder:
            settings = (options.strategy, options.surrogate, 0, Path(folder, "study.jsonl"))
            study = js.Study([(0, 1)] * 6, *settings)
            points, seconds = x, []
            for _ in range(steps):
                values = np.asarray(simulator(points))
                start = time.perf_counter()
                study.tell(points, values)
                points = study.ask()
                seconds.append(time.perf_counter() - start)
        return seconds

    cold = timed(2)[0]
    first, *later = timed(1 + (options.steps or cycle))
    mean = np.mean(later) + (first / cycle if options.steps else 0)
    print(
        f"{options.surrogate}, {options.strategy}, {options.samples} samples: cold {cold:.1f} s, "
        f"with a refit {first:.2f} s, without {np.median(later):.3f} s, mean {mean:.3f} s, "
        f"peak {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20:.1f} GiB"
    )


if __name__ == "__main__":
    main()
