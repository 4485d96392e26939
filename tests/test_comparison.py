"""The comparison on physics codes: its scores, and one that needs only SciPy."""

import sys

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

from experiments.fronts import compare, tuning

pytestmark = pytest.mark.quick


def test_the_crps_is_its_integral():
    truth, cdf = np.array([-1.0, 1.0]), stats.norm(0.3, 0.5).cdf

    def integral(y):
        below = integrate.quad(lambda t: cdf(t) ** 2, -9, y)[0]
        return below + integrate.quad(lambda t: (1 - cdf(t)) ** 2, y, 9)[0]

    found = compare.scores(truth, np.full(2, 0.3), np.full(2, 0.5))
    expected = {"error": 1.09**0.5, "coverage": 0.5, "crps": np.mean([*map(integral, truth)])}
    assert found == pytest.approx(expected)


def test_the_fluid_is_an_ideal_gas_at_low_pressure():
    assert tuning.fluid_density(1.2, 1e-4) == pytest.approx(1e-4 / 1.2, rel=1e-3)


def test_a_trial_is_summarised(tmp_path, monkeypatch):
    options = f"--suite tuning --problems fluid_density --seeds 1 --out {tmp_path}".split()
    monkeypatch.setattr(sys, "argv", ["", "exact", *options, "--summaries", str(tmp_path)])
    exact = {"exact": lambda function, test, *_: (function(test), np.ones(len(test)))}
    monkeypatch.setattr(compare, "CONTENDERS", exact)
    compare.main()
    row = pd.read_csv(tmp_path / "tuning.csv").iloc[0]
    assert (row["problem"], row["error"], row["coverage"]) == ("fluid_density", 0, 1)
