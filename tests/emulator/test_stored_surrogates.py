"""Emulators of every kind of surrogate, as each version of the format has them."""

import json
from pathlib import Path

import numpy as np
import pytest

import jaxsample as js

FIXTURES = Path(__file__).parents[1] / "fixtures"
STORED = {
    f"{folder.name}/{name}": pinned
    for folder in sorted(FIXTURES.glob("emulators_v*"))
    for name, pinned in json.loads((folder / "predictions.json").read_text()).items()
}


def check(emulator, pinned):
    mean, std = emulator.predict(pinned["points"])
    np.testing.assert_allclose(mean, pinned["mean"], rtol=1e-6, atol=1e-6)
    np.testing.assert_allclose(std, pinned["std"], rtol=1e-3, atol=1e-5)  # the least are rounding


@pytest.mark.parametrize("name", STORED)
def test_it_predicts_as_it_did_and_again_once_saved_anew(name, tmp_path):
    check(emulator := js.Emulator.load(FIXTURES / f"{name}.npz"), STORED[name])
    emulator.save(tmp_path / "again.npz")
    check(js.Emulator.load(tmp_path / "again.npz"), STORED[name])


@pytest.mark.parametrize("kind", ["gradients", "fidelity"])
def test_it_loads_with_the_surrogate_that_its_study_had(kind):
    name, surrogate = f"emulators_v3/{kind}_kriging", "kriging"
    given = js.surrogates.get(surrogate).replace(learn_noise="auto")
    check(js.Emulator.load(FIXTURES / f"{name}.npz", surrogate=given), STORED[name])
