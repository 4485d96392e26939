"""Programs on disk: which are kept, and that a wrong one is never loaded."""

import os
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxsample as js
from jaxsample.cli import runtime
from jaxsample.io import files
from jaxsample.io.programs import disk_cache, jax_cache, naming, program
from jaxsample.io.programs.program import Program
from jaxsample.numerics.arrays import ratio
from jaxsample.phases import evaluate, init_surrogate

pytestmark = pytest.mark.quick
KEY, DATA = jax.random.key(0), js.Data.of(np.zeros((4, 2)), np.zeros(4))


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(disk_cache, "_folder", lambda: tmp_path)
    monkeypatch.setattr(program, "_loaded", {})
    return tmp_path


def name(function, *arguments, **static):
    return naming.name_of(function, arguments, static, ())


def test_a_name_follows_all_that_shapes_a_program_and_nothing_else():
    def of(surrogate, data=DATA, **static):
        return name(init_surrogate, KEY, surrogate, data, **static)

    gp = js.surrogates.GP
    assert of(gp()) == of(gp(jitter=1e-5))  # a number is an argument
    names = [of(gp()), of(gp(restarts=2)), of(js.surrogates.Kriging()), of(gp(), DATA.grown(8))]
    names += [of(gp(js.kernels.Matern52())), of(gp(), size=3), of(gp(), size=3.0)]
    names += [name(evaluate, js.problems.get(p), KEY, np.zeros(2)) for p in ("peaks", "peaks_wide")]
    with jax.threefry_partitionable(False):
        names.append(of(gp()))
    assert None not in names and len(set(names)) == len(names)


def test_other_peoples_code_is_never_kept(monkeypatch):
    class Own(js.surrogates.GP):
        pass

    problem = js.Problem("branin", lambda x: x[0], [(0, 1)] * 2)
    assert name(evaluate, problem, KEY, np.zeros(2)) is None
    assert name(init_surrogate, KEY, Own(), DATA) is None
    assert name(init_surrogate, js.strategies.get(lambda c: c.std)) is None
    assert name(lambda x: x, 1.0) is None
    monkeypatch.setattr(js.surrogates.GP, "init", lambda *_: None)
    assert name(init_surrogate, KEY, js.surrogates.Kriging(), DATA) is None


@pytest.mark.parametrize("damage", [lambda b: b[:-9], lambda b: b"", lambda b: b[:99] + b[100:]])
def test_a_damaged_program_is_replaced(folder, compilations, damage):
    def halved():
        program._loaded.clear()
        compilations.clear()
        assert Program(ratio)(np.float64(3), np.float64(2)) == 1.5
        return "jit(ratio)" in compilations

    assert [halved(), halved()] == [True, False]
    (path,) = folder.iterdir()
    path.write_bytes(damage(path.read_bytes()))
    assert [halved(), halved()] == [True, False]


def test_the_least_recently_used_files_make_room(tmp_path):
    (tmp_path / "programs").mkdir()
    for name, (read, written) in {"a": (9, 1), "b": (2, 2), "c": (3, 8), "d": (4, 4)}.items():
        (tmp_path / name).write_bytes(bytes(10))
        os.utime(tmp_path / name, (read, written))
    files.trim_cache(tmp_path, 25)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a", "c", "programs"]


@pytest.mark.skipif(sys.platform != "linux", reason="XDG folders and sparse files")
def test_the_command_line_bounds_the_cache_that_it_turns_on_and_no_other(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setenv("JAX_COMPILATION_CACHE_DIR", str(cache := files.user_cache()))
    for age in range(3):
        (path := cache / f"jit_{age}-cache").touch()
        os.truncate(path, 400 * 2**20)
        os.utime(path, (9 - age,) * 2)
    runtime.configure()
    assert path.exists()
    monkeypatch.delenv("JAX_COMPILATION_CACHE_DIR")
    runtime.configure()
    assert sorted(path.name for path in cache.iterdir()) == ["jit_0-cache", "jit_1-cache"]


def test_debugging_sees_plain_values(folder):
    with jax.disable_jit():
        assert Program(lambda x: float(x))(jnp.array(2.0)) == 2


@pytest.mark.skipif(sys.platform != "linux", reason="XDG folders")
def test_a_folder_that_others_can_write_to_is_not_used(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    assert files.user_cache().stat().st_mode & 0o077 == 0
    (tmp_path / "jaxsample").chmod(0o777)
    assert files.user_cache() is None


@pytest.mark.parametrize("renamed", [None, "_CACHE", "_READER", "_CONFIG", "_THRESHOLD"])
def test_a_program_that_jax_has_cached_is_never_kept_without_its_code(folder, monkeypatch, renamed):
    """A user's subclass can make the very same program, which goes to JAX's cache."""
    from jax._src import config

    with monkeypatch.context() as patch, config.persistent_cache_min_compile_time_secs(0):
        patch.setattr(naming, "name_of", lambda *_: None)
        Program(ratio)(np.ones(7), np.ones(7))
    if renamed:  # as by a later JAX
        monkeypatch.setattr(jax_cache, renamed, "gone")
    for _ in range(2):  # it is kept, and then loaded
        program._loaded.clear()
        np.testing.assert_array_equal(Program(ratio)(np.ones(7), np.full(7, 2.0)), 0.5)
    assert any(folder.iterdir()) == (renamed not in ("_CACHE", "_READER"))
