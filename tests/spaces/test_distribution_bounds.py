"""Bounds and parameters of a distribution mean what they say, also once they are stored."""

import json

import numpy as np
import pytest
from scipy import stats

import jaxsample as js

pytestmark = pytest.mark.quick

WIDE = {"a": {"distribution": "uniform", "low": -2, "high": 5}, "b": (0, 1)}


def test_a_uniform_distribution_lies_between_its_bounds():
    a = js.Study(WIDE).ask(8)[:, 0]
    np.testing.assert_array_equal(np.histogram(a, 8, (-2, 5))[0], 1)


@pytest.mark.parametrize(
    "given",
    [
        {"distribution": "beta(2, 5)", "low": 0, "high": 5},
        {"distribution": stats.uniform(1, 2), "low": 1, "high": 5},
        {"distribution": "triang", "c": 0.5, "high": 10},
        {"distribution": "expon", "low": -1},
    ],
)
def test_bounds_beyond_the_support_are_refused(given):
    with pytest.raises(js.InputError, match=r"only reaches from .* `loc` and `scale`"):
        js.Study({"a": given})


def test_a_study_that_was_cut_to_the_unit_interval_opens_and_can_be_widened(tmp_path):
    js.Study({"a": (0, 1), "b": (0, 1)}, path=(path := tmp_path / "s.jsonl")).tell([0.5, 0.5], 1)
    header, rest = path.read_text().split("\n", 1)
    header = json.loads(header)
    header["inputs"]["a"] = WIDE["a"] | {"loc": 0.0, "scale": 1.0}
    path.write_text(f"{json.dumps(header)}\n{rest}")
    assert np.ptp(js.Study.load(path).ask(3)[:, 0]) < 1
    assert np.ptp(js.Study(WIDE, path=path).ask(4)[:, 0]) > 2


def test_an_infinite_parameter_survives_the_journal_and_a_saved_emulator(tmp_path):
    def half_normal(**bounds):
        return {"a": {"distribution": stats.truncnorm(0, np.inf, scale=2), **bounds}, "b": (0, 1)}

    js.Study(half_normal(), surrogate="kriging", path=(path := tmp_path / "s.jsonl"))
    study = js.Study(half_normal(low=0.01), surrogate="kriging", path=path)
    study.tell(x := study.ask(8), x[:, 0])
    for line in path.read_text().splitlines():
        json.loads(line, parse_constant=pytest.fail)
    js.Study.load(path).emulator().save(tmp_path / "e.npz")
    expected = stats.truncnorm(0.005, np.inf, scale=2).median()
    assert js.Emulator.load(tmp_path / "e.npz").quantile(0.5) == pytest.approx(expected, rel=0.02)
