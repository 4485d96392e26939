"""A study of a fluid's density across its boiling line: its runs, its surrogate and its doubt."""

import numpy as np
import pandas as pd

import jaxsample as js
from experiments.common import Experiment
from experiments.fronts.tuning import SUITE

SIDE, BUDGET = 61, 60


def main() -> None:
    experiment, fluid = Experiment(__doc__), SUITE[0]
    study = js.Study([(0, 1)] * 2)
    study.run(
        lambda x: fluid.solve(*fluid.physical(x)),
        10 if experiment.quick else BUDGET,
        progress=False,
    )
    square = np.asarray(js.designs.grid(SIDE, 2), float)
    mean, std = study.predict(square)
    maps = {"truth": fluid(fluid.physical(square)), "mean": mean, "std": std}
    experiment.save("front_maps", pd.DataFrame(maps))
    experiment.save("front_points", pd.DataFrame(study.x, columns=["x0", "x1"]))


if __name__ == "__main__":
    main()
