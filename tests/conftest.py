import importlib.metadata
import os
import signal
import subprocess
import sys
import tempfile
import threading
import warnings
from unittest import mock

import pytest

# Compilation is most of the suite's time, so workers and subprocesses share what they compile. They
# start with nothing, and keep out of the user's cache, unless JAXSAMPLE_TEST_CACHE names a folder.
if not os.environ.get("JAXSAMPLE_TEST_CACHE"):
    _CACHE = tempfile.TemporaryDirectory(prefix="jaxsample-tests-")
    os.environ["JAXSAMPLE_TEST_CACHE"] = _CACHE.name
os.environ["JAX_COMPILATION_CACHE_DIR"] = os.path.abspath(os.environ["JAXSAMPLE_TEST_CACHE"])
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # the tests start many processes
os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0.2")
os.environ.setdefault("JAX_TRACEBACK_IN_LOCATIONS_LIMIT", "0")  # only profilers read them
os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# Unoptimised code compiles sooner, and the arrays here are small. So does jaxlib 0.9's older code
# generator, which the package leaves alone because it crashes LLVM's optimiser on some shapes.
_FLAGS = "--xla_backend_optimization_level=0 --xla_cpu_parallel_codegen_split_count=1"
if importlib.metadata.version("jaxlib").startswith("0.9."):
    _FLAGS += " --xla_cpu_use_fusion_emitters=false"
os.environ.setdefault("XLA_FLAGS", _FLAGS)

# A background job ignores Ctrl-C, and so would the commands that the tests interrupt.
if threading.current_thread() is threading.main_thread():
    signal.signal(signal.SIGINT, signal.default_int_handler)

import compiling  # noqa: E402
import jax  # noqa: E402

from jaxsample.cli import main  # noqa: E402
from jaxsample.sweeps.engines import mappings  # noqa: E402

jax.config.update("jax_enable_x64", True)
compiling.speed_up()

# These files go first, so that no worker is left with one of them at the end. The first two share
# no programs, which both workers would then compile at once.
_LONGEST = (
    *("test_study", "test_accelerators", "test_every_surrogate", "test_docs", "test_experiments"),
    *("test_every_strategy", "test_stopping", "test_emulator", "test_cli_sweep", "test_cli_study"),
    *("test_sweep", "test_hard_cases", "test_gp", "test_spaces", "test_cluster", "test_loop"),
    *("test_combinations", "test_conformance", "test_grid", "test_stepping"),
    *("test_export", "test_fidelity", "test_gradients", "test_trained_surrogates", "test_auto"),
)


def pytest_collection_modifyitems(items):
    places = {name: place for place, name in enumerate(_LONGEST)}
    items.sort(key=lambda item: places.get(item.path.stem, len(places)))


@pytest.fixture(autouse=True, scope="module")
def _room_for_programs():
    mappings.make_room()


@pytest.fixture(autouse=True)
def _environment_restored():
    """A command run in this process sets variables, which later subprocesses would inherit."""
    with mock.patch.dict(os.environ):
        yield


@pytest.fixture
def cli(tmp_path):
    """Run the command line in a fresh process, in `tmp_path`."""

    def run(*arguments, wait=True, env=None):
        command = [sys.executable, "-m", "jaxsample", *map(str, arguments)]
        options = {"cwd": tmp_path, "encoding": "utf-8", "env": os.environ | (env or {})}
        if not wait:
            pipe = subprocess.PIPE
            return subprocess.Popen(command, stdout=pipe, stderr=pipe, **options)
        done = subprocess.run(command, capture_output=True, timeout=600, **options)
        assert "Traceback" not in done.stderr, done.stderr
        return done

    return run


@pytest.fixture
def cli_here(tmp_path, monkeypatch, capfd):
    """Like `cli`, but in this process, which saves the seconds of importing JAX."""

    def run(*arguments):
        capfd.readouterr()
        with monkeypatch.context() as patch, pytest.raises(SystemExit) as ended:
            patch.chdir(tmp_path)
            patch.setattr(sys, "argv", ["jaxsample", *map(str, arguments)])
            patch.setattr(signal, "signal", lambda *_: None)
            with warnings.catch_warnings(), jax.enable_x64(False):
                warnings.simplefilter("default", UserWarning)
                main()
        return subprocess.CompletedProcess(arguments, ended.value.code, *capfd.readouterr())

    return run


@pytest.fixture
def computed(monkeypatch):
    """The (strategy, seed) pairs that sweeps go on to compute."""
    from jaxsample.sweeps import settings
    from jaxsample.sweeps.engines import lockstep

    runs, advance = set(), lockstep.advance

    def recording(problem, strategies, surrogate, seeds, *rest):
        runs.update((settings.label(s), seed) for s in strategies for seed in seeds)
        return advance(problem, strategies, surrogate, seeds, *rest)

    monkeypatch.setattr(lockstep, "advance", recording)
    return runs


@pytest.fixture
def compilations():
    """A list that gains an entry whenever JAX prepares a program."""
    names = []

    def listener(event, duration, **details):
        if event.endswith("jaxpr_to_mlir_module_duration"):
            names.append(details.get("fun_name"))

    jax.monitoring.register_event_duration_secs_listener(listener)
    yield names
    jax.monitoring.unregister_event_duration_listener(listener)
