import importlib.metadata
import os
import signal
import subprocess
import sys
import tempfile
import threading

import pytest

# Compilation is most of the suite's time, so workers and subprocesses share what they compile.
_CACHE = tempfile.TemporaryDirectory(prefix="jaxsample-tests-")
os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", _CACHE.name)
os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0.2")
os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# Unoptimised code compiles sooner, and the arrays here are small. So does jaxlib 0.9's older code
# generator, which the package leaves alone because it crashes LLVM's optimiser on some shapes.
_FLAGS = "--xla_backend_optimization_level=0"
if importlib.metadata.version("jaxlib").startswith("0.9."):
    _FLAGS += " --xla_cpu_use_fusion_emitters=false"
os.environ.setdefault("XLA_FLAGS", _FLAGS)

# A background job ignores Ctrl-C, and so would the commands that the tests interrupt.
if threading.current_thread() is threading.main_thread():
    signal.signal(signal.SIGINT, signal.default_int_handler)

import jax  # noqa: E402

jax.config.update("jax_enable_x64", True)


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
