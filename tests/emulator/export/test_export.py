import ast
import json
import runpy
import subprocess
import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from exported import STRICT, in_c, in_javascript, in_numpy, tool
from helpers import samples
from scipy import stats

import jaxsample as js
from jaxsample.emulator import programs, training
from jaxsample.emulator.datasets import dataset
from jaxsample.emulator.export import tracing
from jaxsample.emulator.export.targets import python
from jaxsample.numerics.data import Scaling
from jaxsample.spaces.outputs import Outputs
from jaxsample.spaces.runs import finished
from jaxsample.spaces.space import Space
from jaxsample.study.report import sliders

FIXTURES = Path(__file__).parents[2] / "fixtures"
POINTS = np.random.default_rng(1).uniform(-0.1, 1.1, (50, 2))

NAMES = ['a"""\nraise SystemExit #', "*/ #error /* ??/", "lambda\\", "θ \u202e\u2028 </script>"]
METALS = ["it's", "*/ 1 \\", "07", "never run"]
INPUTS = {
    NAMES[0]: {"low": 0.01, "high": 10, "log": True},
    NAMES[1]: {"levels": METALS},
    NAMES[2]: 9.81,
    "depth": {"low": 1, "high": 4, "step": 0.25},
    "load": {"distribution": stats.cauchy(2, 1)},
    "coat": {"levels": ["wax", "oil", "tar"]},
    "bolts": {"levels": [2, 4, 8]},
}
OUTPUTS = {NAMES[3]: {"log": True}, "{0} %s\r\\N": {}}


class Shepard(js.surrogates.Surrogate):
    """A user's own, which compiles at once."""

    def init(self, key, data):
        return None

    def fit(self, key, params, data):
        return params

    def posterior(self, params, data):
        return data

    def predict(self, data, x):
        weights = data.mask / (0.01 + jnp.sum((data.x - x) ** 2, axis=1))
        return weights @ data.y / weights.sum(), 1 / weights.sum()


def unfitted(surrogate, change=lambda params: params, count=24):
    """Training is slow to compile, and a translation does not depend on it."""
    x, y = samples(count, 2)
    space, runs = Space.of([(0, 1)] * 2), list(map(finished, x, y[:, None]))
    scaling = Scaling(np.float64(0.5), np.float64(2))
    data = dataset(space.transform, surrogate, runs, 0, scaling)
    with programs.precisely():
        params = change(programs.init(programs.key(0), surrogate, data))
    fits = [training.Fit(params, scaling, space.transform)]
    return js.Emulator(space, Outputs(["y"]), surrogate, runs, fits)


def assert_alike(found, expected, tolerance=1e-6):
    """Means, or means and standard deviations, relative to each output's range."""
    gaps = np.abs(np.reshape(found, np.shape(expected)) - expected)
    assert (gaps / np.ptp(expected[0], axis=0)).max() < tolerance


@pytest.fixture(scope="module")
def emulator():
    study = js.Study(INPUTS, outputs=OUTPUTS, constraints=["depth <= bolts"], surrogate=Shepard())
    rng = np.random.default_rng(0)
    x = [
        [rng.uniform(0.1, 9), METALS[i % 3], 9.81, 1 + i % 5 / 4, rng.normal(2), coat, 2 << i % 3]
        for i, coat in enumerate(["wax", "oil"] * 6)
    ]
    study.tell(x, np.exp(rng.normal(size=(12, 2))) * [1e-9, -1e6])
    return study.emulator()


@pytest.fixture(scope="module")
def points(emulator):
    """With every level of both inputs, also those without a run."""
    return emulator._space.shown(next(emulator._space.population(300)))


@pytest.fixture(scope="module")
def folder(emulator, tmp_path_factory):
    folder = tmp_path_factory.mktemp("exported")
    emulator.export(folder / "model.py")
    emulator.export(str(folder / "model.c"))
    return folder


@pytest.fixture(scope="module")
def predict(folder):
    return runpy.run_path(str(folder / "model.py"))["predict"]


@pytest.mark.quick
def test_the_module_runs_where_only_numpy_can_be_imported(emulator, points, folder):
    script = """if True:
        import json, sys
        sys.modules.update(dict.fromkeys(["jax", "jaxlib", "jaxsample", "scipy", "pandas"]))
        import model
        mean, std = model.predict(json.load(sys.stdin))
        print(json.dumps([model.INPUTS, model.OUTPUTS, [mean.tolist(), std.tolist()]]))"""
    given = json.dumps(points.tolist())
    command = [sys.executable, "-W", "error", "-c", script]
    done = subprocess.run(command, input=given, cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    inputs, outputs, found = json.loads(done.stdout)
    assert (inputs, outputs) == (list(INPUTS), list(OUTPUTS))
    np.testing.assert_allclose(found, emulator.predict(points), 1e-10)


@pytest.mark.quick
def test_the_c_and_the_javascript_agree_too(emulator, points, folder):
    x, expected = emulator._points(points), emulator.predict(points)
    means, returned = in_c(folder / "model.c", x, 2)
    assert not any(returned)
    np.testing.assert_allclose(means, expected[0], 1e-10)
    script = emulator._script()
    assert script.isascii() and "</" not in script and "never run" not in script
    np.testing.assert_allclose(in_javascript(script, x), expected, 1e-10)


def test_names_stay_text(folder):
    module = ast.parse((folder / "model.py").read_text("utf-8"))
    assert all(repr(name) in ast.get_docstring(module) for name in [*INPUTS, *OUTPUTS, *METALS])
    assert "'never run', which has no run" in ast.get_docstring(module)
    assert not any(isinstance(node, ast.Name) and node.id == "depth" for node in ast.walk(module))
    header, program = (folder / "model.c").read_text("ascii").split("*/", 1)
    assert 'x[3] "depth": 1 to 4, in steps of 0.25' in header and '"depth <= bolts"' in header
    assert program.lstrip().startswith("#include <math.h>") and program.count("#include") == 1
    assert not any(word in program for word in ("depth", "#error", "alloc"))


def test_points_are_taken_in_the_forms_that_the_emulator_takes(emulator, points, predict):
    frame = pd.DataFrame(points[:5], columns=list(INPUTS)).infer_objects()
    loose = frame.replace({"07": 7.0, "wax": " WAX"})
    forms = [frame.iloc[:, ::-1], frame.to_dict("list"), frame.to_dict("records"), frame.iloc[0]]
    forms += [frame.drop(columns=NAMES[2]), np.delete(points, 2, 1), points[0], points[:0], loose]
    for form in forms:
        np.testing.assert_allclose(predict(form), emulator.predict(form), 1e-10, strict=True)


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        (0, 0.0, "has no logarithm"),
        (1, 4, "is no level"),
        (2, 9.8, "give 9.81"),
        (4, np.inf, "not finite"),
        (5, np.nan, "'coat': nan is no level"),
        (6, np.nan, "not finite"),
    ],
)
def test_a_point_without_a_prediction_is_refused(column, value, message, points, predict):
    bad = points[:3].copy()
    bad[2, column] = value
    with pytest.raises(ValueError, match=f"Point 2, input .*{message}"):
        predict(bad)


def test_the_c_names_the_input_without_a_prediction(emulator, points, folder):
    bad = np.repeat(emulator._points(points[:1]), 7, axis=0)
    np.fill_diagonal(bad, [-1, 4, 9.8, np.nan, np.inf, 0.5, -np.inf])
    means, returned = in_c(folder / "model.c", bad, 2)
    assert returned == [1, 2, 3, 4, 5, 6, 7] and np.isnan(means).all()


def test_points_of_another_form_are_refused(points, predict):
    columns = dict(zip(INPUTS, points.T, strict=True))
    for given, message in [
        (points[:, :3], r"shape \(\d+, 3\)"),
        ({"depth": 1}, "lacks"),
        (columns | {"load": [1, 2]}, "differ in length"),
        (columns | {"load": ["heavy"] * len(points)}, "'load' is not real numbers"),
        (columns | {"load": np.full(len(points), 1j)}, "complex"),
    ]:
        with pytest.raises(ValueError, match=message):
            predict(given)


def test_two_models_share_a_program_in_c_plus_plus(emulator, points, folder):
    other = unfitted(Shepard())
    other.export(folder / "2nd model.c")
    x = emulator._points(points[0])[0].tolist()
    (folder / "main.cpp").write_text(f"""#include <cstdio>
        #include "model.c"
        #include "2nd model.c"
        int main() {{
            double x[] = {{{str(x)[1:-1]}}}, other[] = {{0.2, 0.7}}, y[3], work[4096];
            int bad = model_predict(x, y) + model_2nd_model_predict_with(other, y + 2, work);
            std::printf("%.17g %.17g %.17g", y[0], y[1], y[2]);
            return bad;
        }}""")
    subprocess.run([tool("c++"), "-std=c++11", "-O2", *STRICT, "main.cpp"], cwd=folder, check=True)
    found = np.array(subprocess.check_output([folder / "a.out"]).split(), float)
    expected = np.r_[emulator.predict(points[0])[0][0], other.predict([0.2, 0.7])[0]]
    np.testing.assert_allclose(found, expected, 1e-10)


def half_and_half(params):
    return params.replace(share=np.float64(0.5))


def with_polynomials(params):
    degrees = np.indices((12, 12)).reshape(2, -1).T[: len(params.used)].astype(np.int32)
    return params.replace(degrees=degrees, used=degrees.sum(axis=1) < 4)


@pytest.mark.parametrize("name", js.surrogates.BUILT_IN)
def test_every_surrogate(name, tmp_path):
    change = {"auto": half_and_half, "pce": with_polynomials}.get(name, lambda params: params)
    emulator = unfitted(js.surrogates.get(name), change)
    emulator._fitted.held_out = np.ones((3, 24, 1))  # which would train some of them
    expected = np.array(emulator.predict(POINTS))
    emulator.export(tmp_path / "model.py")
    assert_alike(in_numpy(tmp_path / "model.py", POINTS), expected)
    emulator.export(tmp_path / "model.c")
    assert_alike(in_c(tmp_path / "model.c", POINTS, 1)[0], expected[:1])
    if name == "auto":
        assert_alike(in_javascript(emulator._script(), POINTS), expected)


def test_a_nearly_singular_fit(tmp_path):
    def smoother(params):
        kernel = params.hyper.kernel.replace(
            length_scale=np.full(2, 10.0), variance=np.float64(1e4)
        )
        return params.replace(hyper=params.hyper.replace(kernel=kernel))

    emulator = unfitted(js.surrogates.Kriging(), smoother, count=64)
    assert np.linalg.cond(emulator._fitted.posteriors[0].latent.whitener) ** 2 > 1e13
    expected = np.array(emulator.predict(POINTS))
    emulator.export(tmp_path / "model.py")
    assert_alike(in_numpy(tmp_path / "model.py", POINTS), expected)
    emulator.export(tmp_path / "model.c")
    assert_alike(in_c(tmp_path / "model.c", POINTS, 1)[0], expected[:1])


def test_the_vague_plane_of_wide_multiquadrics_costs_no_digits(tmp_path):
    def wider(params):
        kernel = params.hyper.kernel.replace(length_scale=np.float64(2), variance=np.float64(2e3))
        return params.replace(hyper=params.hyper.replace(kernel=kernel))

    emulator = unfitted(js.surrogates.RBF(), wider, count=64)
    emulator.export(tmp_path / "model.py")
    assert_alike(in_numpy(tmp_path / "model.py", POINTS), np.array(emulator.predict(POINTS)), 1e-7)


def test_every_kernel():
    k = js.kernels
    others = {"Kernel", "Stationary", "Separable", "Mapped", "bounded", "fixed", "signed"}
    kernels = [getattr(k, name)() for name in k.__all__ if name not in others]
    kernels += [k.Separable(k.Matern32([0.3, 0.6])), k.UnknownLevel(k.Matern12() * k.DotProduct())]
    kernels.append(k.Mapped(jnp.tanh, k.Matern52()))

    def values(_, x):
        return jnp.stack([kernel.against(x, POINTS[:5].T) for kernel in kernels])

    (found,) = python.evaluate(tracing.trace(values, None, 2), POINTS)
    np.testing.assert_allclose(found, jax.jit(jax.vmap(values))(None, POINTS), 1e-12)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("count", [1, 9])
def test_an_output_that_never_varied(count, tmp_path):
    study = js.Study([(0, 1)] * 2, surrogate=Shepard())
    study.tell(POINTS[:count].clip(0, 1), np.full(count, 3.0))
    for name in ("model.py", "model.c"):
        study.emulator().export(tmp_path / name)
    np.testing.assert_allclose(in_numpy(tmp_path / "model.py", POINTS), study.predict(POINTS))
    np.testing.assert_array_equal(in_c(tmp_path / "model.c", POINTS, 1)[0], 3)


def test_a_translation_that_strays_is_reported(tmp_path):
    class Overflowing(Shepard):
        def predict(self, data, x):
            return (100 * x[0]).astype(jnp.int8) * jnp.int8(3) * 1.0, x[0]

    with pytest.warns(UserWarning, match="more than rounding explains"):
        unfitted(Overflowing()).export(tmp_path / "model.py")
    with pytest.warns(UserWarning, match="JavaScript differs"):
        script, excuse = sliders._script(unfitted(Overflowing()))
    assert script is None and "could not be translated" in excuse


def test_what_cannot_be_exported_leaves_the_file_as_it_was(emulator, tmp_path):
    class Exotic(Shepard):
        def predict(self, data, x):
            return x[0], jax.scipy.special.digamma(2 + x[1])

    (path := tmp_path / "model.py").write_text("kept")
    with pytest.raises(js.InputError, match="digamma"):
        unfitted(Exotic()).export(path)
    (tmp_path / "folder.c").mkdir()
    refused = {"model.f90": r"\.py for NumPy", "no/model.c": "not exist", "folder.c": "a folder"}
    for name, message in refused.items():
        with pytest.raises(js.InputError, match=message):
            emulator.export(tmp_path / name)
    assert path.read_text() == "kept" and len(list(tmp_path.iterdir())) == 2
