"""A table that is open in Excel, as Windows is documented to treat it."""

import errno
import time
from pathlib import Path

import pytest

import jaxsample as js
from jaxsample.errors import InputError
from jaxsample.spaces.runs import Run, finished
from jaxsample.spaces.space import Space
from jaxsample.study.records.table_ledger import TableLedger

pytestmark = pytest.mark.quick

SPACE, TABLE = Space.of({"a": (0, 1), "b": (0, 1)}), "a,b,y\n0.1,0.2,0.15\n"
FIRST, RESULT = finished((0.1, 0.2), [0.15]), finished((1 / 3, 0.1 + 0.2), [2 / 3])


@pytest.fixture
def path(tmp_path):
    (tmp_path / "runs.csv").write_text(TABLE)
    return tmp_path / "runs.csv"


@pytest.fixture
def refusals(path, monkeypatch):
    """How many more times the table refuses to be replaced, and to be opened."""
    counts = {"replace": 0, "open": 0}

    def guard(name, position):
        method = getattr(Path, name)

        def guarded(*arguments, **options):
            if arguments[position] == path and counts[name] > 0:
                counts[name] -= 1
                raise PermissionError(errno.EACCES, "Access is denied")
            return method(*arguments, **options)

        monkeypatch.setattr(Path, name, guarded)

    guard("replace", 1)
    guard("open", 0)
    return counts


def opened(path):
    return TableLedger(path, SPACE, ("y",))


def test_a_run_goes_on_to_its_budget_and_the_next_command_moves_it_in(path, refusals, caplog):
    refusals["replace"], calls, ledger = 10**6, [], opened(path)

    def solver(x):
        calls.append(finished(x, [x.sum()]))
        refusals["open"] = 2 * (len(calls) == 3)
        return x.sum()

    assert js.Study._on(ledger).run(solver, 7, workers=2, progress=False) == "budget"
    ledger.flush()
    assert (len(calls), ledger.unsaved, path.read_text()) == (6, 6, TABLE)
    assert set(opened(path).runs()) == {FIRST, *calls}
    (record,) = [record for record in caplog.records if record.name == "jaxsample"]
    assert str(ledger.workspace) in record.getMessage()

    refusals["replace"], before = 0, ledger.runs()
    opened(path).flush()
    assert not list(ledger.workspace.glob("unsaved*"))
    assert opened(path).runs() == before


def test_new_points_wait_and_go_in_with_the_next(path, refusals):
    refusals["replace"], points = 1, [Run((0.5, 0.5)), Run(FIRST.x)]
    assert opened(path).add_pending(points, known=[FIRST])
    assert (opened(path).runs(), path.read_text()) == ([FIRST, *points], TABLE)
    assert opened(path).add_pending([Run((1, 1))], known=[FIRST, *points])
    assert path.read_text() == TABLE + "0.5,0.5,\n0.1,0.2,\n1.0,1.0,\n"


def test_opening_waits_a_moment_and_then_names_the_cause(path, refusals, monkeypatch):
    monkeypatch.setattr(time, "sleep", lambda seconds: None)
    refusals["open"] = 2
    assert opened(path).runs() == [FIRST]
    refusals["open"] = 100
    with pytest.raises(InputError, match="close any program that has it open"):
        opened(path)


def test_a_table_that_is_away_while_it_is_saved_is_not_started_anew(path):
    ledger = opened(path)
    path.unlink()
    ledger.settle([RESULT])
    assert (ledger.runs(), path.exists()) == ([FIRST, RESULT], False)
    path.write_text(TABLE)
    ledger.flush()
    assert (opened(path).runs(), ledger.unsaved) == ([FIRST, RESULT], 0)


@pytest.mark.parametrize("digits", [15, 9, 2])
def test_a_result_fills_its_rounded_row_and_counts_once(path, refusals, digits):
    ledger = opened(path)
    ledger.add_pending([Run(RESULT.x)], known=[FIRST])
    refusals["replace"] = 1
    ledger.settle([RESULT])
    (note,) = ledger.workspace.glob("unsaved*")
    kept, point = note.read_bytes(), ",".join(f"{value:.{digits}g}" for value in RESULT.x)
    path.write_text(f"{TABLE}{point},\n")
    assert [run.y for run in ledger.runs()] == [FIRST.y, RESULT.y]
    ledger.flush()
    assert path.read_text() == f"{TABLE}{point},{2 / 3}\n"

    note.write_bytes(kept)  # as after a crash before its removal
    path.write_text(f"{TABLE}{point},{2 / 3:.15g}\n")
    assert [run.status for run in opened(path).runs()] == ["ok", "ok"]
