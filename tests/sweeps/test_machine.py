"""What a sweep does with the machine: its cache of programs, its memory and its terminal."""

import io
import os
import re
import subprocess
import sys

import psutil
import pytest
from jax._src import compilation_cache

import jaxsample as js
from jaxsample.io import progress
from jaxsample.io.programs import jax_cache
from jaxsample.sweeps import memory
from jaxsample.sweeps.engines import pool

GIB = 2**30
V1, V2 = "sys/fs/cgroup/memory/{}memory.limit_in_bytes", "sys/fs/cgroup/{}memory.max"


def test_damaged_entries_of_jaxs_own_cache_are_replaced_and_sound_ones_load_quietly(tmp_path):
    """That cache holds the programs that have a user's code in them."""
    script = (
        "from jaxsample.io.programs.program import Program\n"
        "print([float(Program(lambda x, n=n: x.sum() ** n)(__import__('numpy').ones(3)))"
        " for n in range(2, 6)])"
    )
    env = {"JAX_COMPILATION_CACHE_DIR": str(tmp_path), "TF_CPP_MIN_LOG_LEVEL": "1"}
    env = os.environ | env | {"JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0"}

    def run():
        done = subprocess.run([sys.executable, "-c", script], env=env, capture_output=True)
        assert (done.stdout.strip(), done.stderr) == (b"[9.0, 27.0, 81.0, 243.0]", b"")

    run()
    sound, *entries = sorted(tmp_path.glob("jit*-cache"))
    damage = [entries[0].read_bytes()[:200], b"", compilation_cache.compress_executable(b"no")]
    for entry, content in zip(entries, damage, strict=True):
        entry.write_bytes(content)
    written = sound.stat().st_mtime_ns
    run()
    assert sound.stat().st_mtime_ns == written
    for entry in entries:
        assert len(compilation_cache.decompress_executable(entry.read_bytes())) > 200


@pytest.mark.quick
def test_real_errors_get_through_and_jax_is_left_as_it_was(capfd, monkeypatch):
    monkeypatch.setattr(jax_cache, "_HAS_FALSE_ALARMS", True)
    real = b"E cpu_aot_loader.cc:220] Target machine feature +avx512f is not  supported\n"
    read = compilation_cache.get_executable_and_time
    with jax_cache.guarded(), jax_cache.guarded(), jax_cache.without_false_alarms():
        os.write(2, real.replace(b"avx512f", b"prefer-no-gather") + real)
    assert capfd.readouterr().err == real.decode()
    assert compilation_cache.get_executable_and_time is read


@pytest.mark.parametrize(
    ("groups", "files", "expected"),
    [
        ("0::/", {V2.format(""): 3 * GIB}, 3),
        ("0::/", {V2.format(""): "max"}, 64),
        ("0::/a/b", {V2.format("a/b/"): "max", V2.format("a/"): 2 * GIB, V2.format("c/"): 1}, 2),
        ("0::/a", {V2.format("a/"): 5 * GIB, "sys/fs/cgroup/a/memory.high": 4 * GIB}, 4),
        ("4:memory:/a/b\n0::/", {V1.format("a/b/"): 6 * GIB, V1.format(""): 2**63 - 4096}, 6),
        ("5:cpu:/c\n4:hugetlb,memory:/a/b", {V1.format("a/"): GIB, V1.format("c/"): 1}, 1),
        ("4:memory:/docker/0123", {V1.format(""): 7 * GIB}, 7),
        (
            "4:memory:/docker/0123/job",
            {
                "proc/self/mountinfo": "36 32 0:33 /docker/0123 /cg rw - cgroup cgroup rw,memory",
                "cg/job/memory.limit_in_bytes": 8 * GIB,
            },
            8,
        ),
        (None, {}, 64),
    ],
)
@pytest.mark.quick
def test_memory_is_the_least_of_all_limits(groups, files, expected, tmp_path, monkeypatch):
    machine = psutil.virtual_memory()._replace(total=64 * GIB)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: machine)
    for name, content in (files | ({"proc/self/cgroup": groups} if groups else {})).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{content}\n")
    assert memory.usable_memory(tmp_path) == expected * GIB

    monkeypatch.setattr("loky.cpu_count", lambda: 16)
    monkeypatch.setattr(pool, "usable_memory", lambda: memory.usable_memory(tmp_path))
    assert pool.usable_cores() == min(max(expected * 2 // 3, 1), 16)


def test_a_worker_that_grows_is_kept(monkeypatch):
    class Job:
        programs = dim = cost = 1

    class Grown:
        job = Job()

    def grow(packed, job, forget):
        from loky import process_executor

        process_executor._MEMORY_LEAK_CHECK_DELAY = 0
        outcome, kept = Grown(), vars(sys).setdefault("kept", [])
        kept.append(b"x" * 350_000_000 if len(kept) == 1 else b"")
        outcome.jobs_here = len(kept)
        return outcome

    monkeypatch.setattr(pool, "_work", grow)
    assert [each.jobs_here for each in pool.outcomes(b"", [Job()] * 3, 1)] == [1, 2, 3]


@pytest.fixture
def log(monkeypatch):
    """Every step of a progress bar, as its percentage and its note."""
    monkeypatch.setattr(progress, "_SECONDS_BETWEEN_LINES", -1)
    monkeypatch.delenv("FORCE_COLOR", raising=False)
    stream = io.StringIO()

    def lines(work):
        with monkeypatch.context() as patch:
            patch.setattr(sys, "stderr", stream)
            work()
        return [(int(n), note) for n, note in re.findall(r"(\d+)% (.*)", stream.getvalue())]

    return lines


@pytest.mark.quick
def test_progress_is_complete_when_the_runs_are(log):
    *before, last = log(lambda: js.sweep("hump_two,gram_lee", "lhs", seeds=2, budget=16))
    assert last[0] == 100 and "4 of 4 runs done" in last[1]
    assert all(percent < 100 and "4 of 4" not in note for percent, note in before)
    assert next(note for percent, note in before if percent == 50).startswith("hump_two, 2 of 4")


def test_nearly_all_is_not_rounded_to_all(log):
    def work():
        with progress.progress_bar(1000, True) as advance:
            advance(999, "nearly")
            advance(1, "all")

    assert [percent for percent, _ in log(work)] == [0, 99, 100]
