"""What a change to a sweep makes JAX compile, and what a new process finds ready."""

import json
import os
import subprocess
import sys

import numpy as np
import pytest

import jaxsample as js
from jaxsample.sweeps.engines import mappings

SMALL = {"budget": 16, "progress": False}
PROBLEMS_OWN = {"_probe", "key_of", "evaluate_initial", "respond", "_conclude"}


@pytest.fixture
def compiled(compilations, monkeypatch):
    """The names of what a sweep compiles, after one of GUESS on `hump_two`."""
    monkeypatch.setattr(mappings, "make_room", lambda: None)  # earlier tests may have used it up
    js.sweep("hump_two", "guess", seeds=2, **SMALL).league  # noqa: B018

    def names(*arguments, **options):
        compilations.clear()
        assert not js.sweep(*arguments, **SMALL | options).league["failed"].any()
        return sorted(name.removeprefix("jit(").removesuffix(")") for name in compilations)

    return names


@pytest.mark.quick
def test_more_seeds_compile_nothing(compiled):
    assert compiled("hump_two", "guess", seeds=13) == []


@pytest.mark.quick
def test_a_new_criterion_compiles_its_scoring_alone(compiled):
    for power in (1, 2):
        mine = {"guess": "guess", "mine": lambda c, power=power: c.std * c.distance**power}
        assert compiled("hump_two", mine, seeds=3) == ["propose"]


def test_a_new_problem_compiles_only_what_calls_it(compiled):
    problem = js.Problem("mine", lambda x: x[0] ** 3, [(-1, 2)])
    assert compiled(problem, "guess", seeds=2) == sorted(PROBLEMS_OWN)


def test_a_new_process_compiles_nothing_and_keeps_its_settings(tmp_path):
    script = """
import json, jax, jaxsample as js
before, compiled = dict(jax.config.values), []
jax.monitoring.register_event_duration_secs_listener(
    lambda event, *_, **details: "backend_compile" in event and compiled.append(details["fun_name"])
)
result = js.sweep("hump_two", "guess", seeds=1, budget=16, progress=False)
study = js.Study([(0, 1)], "mmse", "gp", initial=3)
study.run(lambda x: x[0] ** 2, 5, progress=False)
assert all(jax.config.values[name] == value for name, value in before.items())
print(json.dumps([compiled, [*result.runs["r2_area"], *study.predict([0.3, 0.6])[0]]]))
"""
    environment = os.environ | {"XDG_CACHE_HOME": str(tmp_path), "HOME": str(tmp_path)}
    del environment["JAX_COMPILATION_CACHE_DIR"], environment["TF_CPP_MIN_LOG_LEVEL"]

    def run():
        command = [sys.executable, "-c", script]
        done = subprocess.run(command, env=environment, capture_output=True, text=True)
        assert (done.returncode, done.stderr) == (0, "")
        return json.loads(done.stdout)

    (first, expected), (second, found) = run(), run()
    assert "jit(refit)" in first and second == []
    np.testing.assert_array_equal(found, expected)
