import errno
import multiprocessing
import sys
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import jax
import loky
import numpy as np
import pandas as pd
import pytest
from helpers import wait_until, wavy

import jaxsample as js
from jaxsample.spaces.runs import Run
from jaxsample.spaces.space import Space
from jaxsample.study import proposer
from jaxsample.study.records import journal
from jaxsample.study.records.table_ledger import TableLedger

SQUARE = [(0, 1), (0, 1)]
QUIET = {"progress": False}


@pytest.mark.quick
def test_the_budget_counts_everything_and_pending_points_go_first():
    study = js.Study(SQUARE)
    study.tell([0.5, 0.5], 1.0)
    asked, seen = study.ask(2), []
    assert study.run(lambda x: seen.append(x) or wavy(x), budget=6, **QUIET) == "budget"
    np.testing.assert_array_equal(seen[:2], asked)
    np.testing.assert_array_equal(study.y[1:], wavy(np.array(seen)))
    assert len(seen) == 5 and len(study.pending) == 0


@pytest.mark.quick
def test_a_simulator_gets_levels_by_name_and_its_failures_are_told_so(caplog):
    inputs = {"alloy": {"levels": ["steel", "brass"]}, "depth": (0, 1)}
    study = js.Study(inputs, outputs={"rate": {"log": True}})
    with pytest.warns(UserWarning, match="not above 0"):
        study.run(lambda x: {"steel": 1 + x[1], "brass": 0}[x[0]], 4, **QUIET)
    assert set(study.x[:, 0]) == {"steel"}
    assert "The run at ('brass', " in caplog.text and "must be above 0" in caplog.text


def test_a_slow_run_holds_up_no_other_worker():
    study, order = js.Study(SQUARE), iter(range(100))

    def simulator(x):
        if next(order) == 0:
            wait_until(lambda: len(study.y) == 9, seconds=120)
        return wavy(x)

    with ThreadPoolExecutor(2) as pool:
        study.run(simulator, 10, executor=pool, **QUIET)
    assert len(study.y) == 10


def test_a_process_pool():
    study = js.Study(SQUARE)
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        with pytest.raises(Exception, match=r"(?i)pickle|local"):
            study.run(lambda x: 0.0, 5, executor=pool, **QUIET)
        study.run(np.sum, 5, executor=pool, **QUIET)
    np.testing.assert_allclose(study.y, study.x.sum(axis=1))
    assert len(study.y) == 5


def test_every_kind_of_failure_is_recorded_with_its_reason():
    never = threading.Event()
    behaviours = iter(
        [
            lambda: 1.0,
            lambda: 1 / 0,
            lambda: np.nan,
            lambda: np.inf,
            lambda: sys.exit(3),
            never.wait,
            lambda: None,
            lambda: (1.0, 2.0),
            lambda: 2.0,
        ]
    )
    study = js.Study(SQUARE)
    study.run(lambda x: next(behaviours)(), 9, timeout=2, **QUIET)
    expected = [
        "",
        "ZeroDivisionError",
        "nan",
        "inf",
        "SystemExit: 3",
        "timed out",
        "None",
        "[1.0, 2.0]",
        "",
    ]
    assert all(part in reason for part, reason in zip(expected, study.runs["reason"], strict=True))
    assert list(study.y) == [1, 2]


def test_a_result_that_comes_after_its_time_out_is_kept():
    study, release = js.Study(SQUARE), threading.Event()
    study.run(lambda x: release.wait() and 7.0, 1, timeout=0.1, **QUIET)
    assert list(study.runs["status"]) == ["failed"]
    release.set()
    wait_until(lambda: len(study.y))
    assert list(study.runs["y"]) == [7]


def test_the_other_ways_to_stop():
    study = js.Study(SQUARE)
    assert study.run(wavy, time_limit=0, **QUIET) == "time_limit" and len(study.y) == 0
    assert study.run(wavy, 60, target_r2=0.999, **QUIET) == "target_r2"
    assert 10 <= len(study.y) < 60 and study.report().accuracy["r2"].item() >= 0.999
    assert study.run(wavy, 60, target_wrmse=1e-3, **QUIET) == "target_wrmse"
    actual, predicted, _ = study.emulator().cross_validate()
    assert np.average((actual - predicted) ** 2, weights=abs(actual)) < 1e-3**2
    with pytest.raises(js.InputError, match="never end"):
        study.run(wavy)


def test_results_reach_the_disk_during_a_fit_and_survive_its_crash(tmp_path, monkeypatch):
    path, release = tmp_path / "study", threading.Event()
    study = js.Study(SQUARE, path=path)
    study.ask(2)

    def crashing(*arguments):
        release.set()
        wait_until(lambda: len(js.Study.load(path).y) == 2, seconds=60)
        raise MemoryError

    with monkeypatch.context() as patch, pytest.raises(MemoryError):
        patch.setattr(proposer.Proposer, "propose", crashing)
        study.run(lambda x: release.wait() and wavy(x), 5, workers=3, **QUIET)
    reopened = js.Study.load(path)
    assert len(reopened.y) == 2
    reopened.run(wavy, 5, **QUIET)
    assert len(reopened.y) == 5


@pytest.mark.parametrize("reserve_helps", [True, False])
def test_a_disk_that_fills_during_a_run(tmp_path, monkeypatch, reserve_helps):
    path, append = tmp_path / "study", journal.append_line
    study = js.Study(SQUARE, path=path)

    def append_if_there_is_room(*arguments):
        if not reserve_helps or list(tmp_path.rglob("reserve")):
            raise OSError(errno.ENOSPC, "No space left on device")
        return append(*arguments)

    def simulator(x):
        monkeypatch.setattr(journal, "append_line", append_if_there_is_room)
        return 42.5

    with pytest.raises(OSError, match="No space" if reserve_helps else "-> .42.5"):
        study.run(simulator, 5, **QUIET)
    assert list(js.Study.load(path).y) == [42.5] * reserve_helps
    monkeypatch.undo()
    study.ask()
    assert list(js.Study.load(path).y) == [42.5]


def test_two_drivers_share_a_budget_and_run_nothing_twice(tmp_path):
    seen, together = [], threading.Barrier(2)

    def simulator(x):
        seen.append(tuple(x))
        if len(seen) <= 2:
            together.wait(120)
        return wavy(x)

    def drive(_):
        return js.Study(SQUARE, path=tmp_path / "study").run(simulator, 12, **QUIET)

    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(drive, range(2))) == ["budget"] * 2
    assert len(seen) == len(set(seen)) == len(js.Study.load(tmp_path / "study").y) == 12


@pytest.mark.parametrize("workers", [1, 4])
@pytest.mark.quick
def test_a_simulator_that_always_fails_is_given_up(caplog, workers):
    study = js.Study(SQUARE)
    study.tell([0.5, 0.5], 1.0)

    def unlicensed(x):
        raise RuntimeError("no licence")

    assert study.run(unlicensed, 100, workers=workers, **QUIET) == "failing"
    assert 8 <= len(study.runs) - 1 < 8 + workers
    assert "Stopped" in caplog.messages[-1] and "no licence" in caplog.messages[-1]


def test_a_simulator_that_stops_working_is_given_up():
    study, licences = js.Study(SQUARE), iter([1.0, 1.0])
    assert study.run(lambda x: next(licences), 100, **QUIET) == "failing"
    assert len(study.runs) == 2 + 24


@pytest.mark.parametrize("seed", range(3))
def test_a_large_failing_region_is_tolerated(seed):
    study = js.Study(SQUARE, seed=seed)
    assert study.run(lambda x: 1.0 if x[0] < 0.25 else np.nan, 30, **QUIET) == "budget"


def test_quick_failures_wait_for_a_slow_success():
    study, order = js.Study(SQUARE), iter(range(100))

    def simulator(x):
        if (turn := next(order)) == 0:
            wait_until(lambda: sum(study.runs["status"] == "failed") == 8)
        return np.nan if 0 < turn <= 8 else 1.0

    assert study.run(simulator, 12, workers=2, **QUIET) == "budget"


def test_waiting_in_a_process_pool_is_not_running(caplog):
    def simulator(x):
        time.sleep(3 * (x[0] == 0))
        return 1.0

    study = js.Study(SQUARE)
    study._ledger.add_pending([Run((0.0, 0.0))], [])
    with loky.ProcessPoolExecutor(1) as pool, jax.enable_x64(False):
        study.run(simulator, 4, executor=pool, workers=3, timeout=1, **QUIET)
    assert list(study.runs["status"]) == ["ok"] * 4  # the first came late, and is kept
    assert sum("failed: timed out" in message for message in caplog.messages) == 1


def test_a_pool_held_by_a_hung_run_still_ends_at_the_time_limit():
    study, release = js.Study(SQUARE), threading.Event()
    with ThreadPoolExecutor(1) as pool:
        limits = {"timeout": 0.1, "time_limit": 3}
        stop = study.run(lambda x: release.wait(), 9, executor=pool, workers=2, **limits, **QUIET)
        statuses = list(study.runs["status"])
        release.set()
    assert stop == "time_limit" and statuses[0] == "failed" and set(statuses[1:]) <= {"pending"}


@pytest.mark.parametrize("x64", [True, False])
@pytest.mark.quick
def test_threads_have_the_callers_precision(x64):
    study = js.Study(SQUARE)
    jax.config.update("jax_enable_x64", not x64)
    try:
        with jax.enable_x64(x64):
            study.run(lambda x: jax.numpy.asarray(x).dtype.itemsize, 4, workers=2, **QUIET)
    finally:
        jax.config.update("jax_enable_x64", True)
    assert set(study.y) == {8 if x64 else 4}


@pytest.mark.quick
def test_rows_that_a_spreadsheet_rounds_meanwhile_are_run_once(tmp_path):
    ledger, calls = TableLedger(tmp_path / "runs.csv", Space.of(SQUARE), ("y",)), []

    def simulator(x):
        calls.append(x)
        with ledger.locked():
            table = pd.read_csv(ledger.path)
            ledger.path.write_text(table.to_csv(index=False, float_format="%.6g"))
        time.sleep(0.2)
        return 1.0

    js.Study._on(ledger).run(simulator, 12, workers=4, **QUIET)
    assert len(calls) == len(pd.read_csv(ledger.path).dropna()) == len(ledger.runs()) == 12
