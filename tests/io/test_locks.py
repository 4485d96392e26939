"""Locks on a file system that has none of its own."""

import errno
import os
import shutil
import socket

import pytest
from helpers import wait_until

import jaxsample as js
from jaxsample.io import locks

fcntl = pytest.importorskip("fcntl")
pytestmark = pytest.mark.quick


@pytest.fixture(autouse=True, params=[errno.ENOSYS, errno.ENOLCK])
def _without_flock(request, monkeypatch):
    def refuse(*_):
        raise OSError(request.param, os.strerror(request.param))

    monkeypatch.setattr(fcntl, "flock", refuse)


def leave_behind(path, monkeypatch):
    """As a process on another machine does when it is killed."""
    with monkeypatch.context() as patch:
        patch.setattr(socket, "gethostname", lambda: "another-node")
        with locks.lock_at(path.with_name("theirs")):
            shutil.copy(path.with_name("theirs"), path)


def age(path):
    os.utime(path, (path.stat().st_mtime - 3600,) * 2)


def test_a_lock_keeps_others_out_and_is_renewed(tmp_path, monkeypatch):
    with locks.lock_at(path := tmp_path / "lock"):
        assert locks.is_held(path)
    assert not locks.is_held(path)
    monkeypatch.setattr(locks, "_LEASE_SECONDS", 0.1)
    with locks.lock_at(path):
        began = path.stat().st_mtime
        age(path)
        wait_until(lambda: path.stat().st_mtime >= began)


def test_a_dead_machines_lock_clears(tmp_path, monkeypatch):
    leave_behind(path := tmp_path / "lock", monkeypatch)
    assert locks.is_held(path)
    age(path)
    assert not locks.is_held(path)


def test_a_study_goes_on_after_its_machine_died_with_a_point_claimed(tmp_path, monkeypatch):
    def die(x):
        claims.extend(tmp_path.glob(".*/claim-*"))
        raise KeyboardInterrupt

    claims, path = [], tmp_path / "study.jsonl"
    with pytest.raises(KeyboardInterrupt):
        js.Study([(0, 1)], path=path).run(die, 1, progress=False)
    (claim,) = claims
    for lock in (claim, claim.with_name("lock")):
        leave_behind(lock, monkeypatch)
        age(lock)
    (study := js.Study.load(path)).run(lambda x: 7, 1, progress=False)
    assert list(study.y) == [7]
