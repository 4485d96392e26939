"""Three small studies with one input: with a fidelity, with gradients, and of a curve."""

import numpy as np
import pandas as pd

import jaxsample as js
from experiments.common import Experiment

LINE, TIME = np.linspace(0, 1, 201), np.linspace(0, 4, 200)
PLAIN = {"surrogate": "kriging", "initial": 4}


def fine(x: np.ndarray) -> np.ndarray:
    """The function of Forrester, Sóbester and Keane (2007)."""
    return (6 * x - 2) ** 2 * np.sin(12 * x - 4)


def coarse(x: np.ndarray) -> np.ndarray:
    return 0.8 * fine(x) + 4 * x - 5


def slope(x: np.ndarray) -> np.ndarray:
    return fine(x + 1e-20j).imag * 1e20


def swing(x: np.ndarray) -> np.ndarray:
    return np.exp(-x[0] * TIME) * np.cos((3 + 6 * x[0]) * TIME)


def tables(name: str, study: js.Study) -> tuple[pd.DataFrame, pd.DataFrame]:
    mean, std = study.predict(LINE[:, None])
    line = {"study": name, "x": LINE, "truth": fine(LINE), "mean": mean, "std": std}
    is_coarse = study.x[:, -1] == 30
    runs = {"study": name, "x": study.x[:, 0], "y": study.y, "is_coarse": is_coarse}
    return pd.DataFrame(line), pd.DataFrame(runs | {"slope": slope(study.x[:, 0])})


def main() -> None:
    experiment = Experiment(__doc__)
    studies = {
        name: js.Study([(0, 1)], **PLAIN) for name in experiment.some(["plain", "gradients"])
    }
    for name, study in studies.items():
        gradient = slope if name == "gradients" else False
        study.run(
            lambda x: fine(x[0]), 3 if experiment.quick else 6, gradient=gradient, progress=False
        )
    if not experiment.quick:
        inputs = {"x": (0, 1), "mesh": {"levels": [30, 600], "cost": [0.05, 1]}}
        studies["fidelity"] = js.Study(inputs, surrogate="kriging")
        studies["fidelity"].run(
            lambda x: (coarse, fine)[int(x[1] > 30)](x[0]), cost=6, progress=False
        )

        study = js.Study([(0, 1)], outputs={"swing": {"size": len(TIME)}}, **PLAIN)
        study.run(swing, 9, progress=False)
        curves = [
            {"x": x, "time": TIME, "truth": swing([x]), "mean": mean, "std": std}
            for x in (0.1, 0.45, 0.8)
            for (mean,), (std,) in [study.predict([x])]
        ]
        experiment.save("richer_curves", *map(pd.DataFrame, curves))
    lines, runs = zip(*(tables(*each) for each in studies.items()), strict=True)
    experiment.save("richer_lines", *lines)
    experiment.save("richer_runs", *runs)


if __name__ == "__main__":
    main()
