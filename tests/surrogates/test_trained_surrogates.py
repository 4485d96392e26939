"""DGCN, PNN and SVGP in studies, and their settings."""

import jax
import numpy as np
import pytest
from helpers import samples, wavy
from scipy.spatial.distance import cdist, pdist

import jaxsample as js
from jaxsample import surrogates as su

KEY, POINTS = jax.random.key(0), np.random.default_rng(9).random((60, 2))
X, Y = samples(27, 2)
DATA = js.Data.of(X, Y, capacity=32)


@pytest.mark.parametrize("name", ["dgcn", "pnn", "svgp"])
def test_a_study_spreads_its_batches_and_saves_its_model(name, tmp_path):
    study = js.Study([(0, 1)] * 2, "mmse", name)
    study.tell(X, wavy(X))
    batch = study.ask(6)
    assert pdist(batch).min() > 0.03 and cdist(batch, X).min() > 0.005
    assert js.metrics.r2(wavy(POINTS), study.predict(POINTS)[0]) > 0.9
    study.emulator().save(tmp_path / "model.npz")
    np.testing.assert_array_equal(
        js.Emulator.load(tmp_path / "model.npz").predict(POINTS), study.predict(POINTS)
    )


def test_a_pnn_is_cross_validated_by_training_again():
    noise = np.random.default_rng(0).normal(size=27)
    # A bootstrapped network can be far off at the samples that it missed, so that the residuals
    # flatter the fit only by luck. Without resampling they do for any seed.
    study = js.Study([(0, 1)] * 2, surrogate=su.PNN(members=2, steps=300, resample=False))
    study.tell(X, noise)
    # Noise cannot be predicted, though the residuals of the fit would say otherwise.
    assert js.metrics.r2(noise, study.predict(X)[0]) > 0
    assert js.metrics.r2(*study.emulator().cross_validate()[:2]) < 0


@pytest.mark.quick
def test_svgp_takes_a_study_past_the_limit_of_exact_inference():
    x = np.random.default_rng(0).random((6000, 2))
    study = js.Study([(0, 1)] * 2, surrogate=su.SVGP(inducing=40, batch_size=128))
    study.tell(x, wavy(x))
    assert pdist(study.ask(3)).min() > 0.03
    assert js.metrics.r2(wavy(POINTS), study.predict(POINTS)[0]) > 0.999


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: su.PNN(activation="relu6"), "Unknown activation"),
        (lambda: su.PNN(hidden=()), "at least one layer"),
        (lambda: su.DGCN(hidden=(8, 0)), "hidden is 0"),
        (lambda: su.DGCN(starts=-1), "starts is -1"),
        (lambda: su.DGCN(with_noise="no"), "with_noise is 'no'"),
        (lambda: su.SVGP(noise=0), "noise is 0"),
        (lambda: su.PNN(resample="no"), "resample is 'no'"),
        (lambda: su.SVGP(inducing=0), "inducing is 0"),
        (lambda: su.SVGP(js.kernels.DotProduct()).init(KEY, DATA), "Matern52"),
    ],
)
def test_bad_settings(make, message):
    with pytest.raises(js.InputError, match=message):
        make()
