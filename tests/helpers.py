import time

import numpy as np
import pandas as pd


def wavy(x):
    return np.sin(5 * x[..., 0]) + np.cos(3 * x[..., -1]) * x[..., 0]


def samples(n, dim, seed=0):
    x = np.random.default_rng(seed).random((n, dim))
    y = wavy(x)
    return x, (y - y.mean()) / y.std()


def central_differences(function, points, step=1e-6):
    """The gradient, at each of some points, of a function of many."""
    moves = step * np.eye(points.shape[1])
    return np.stack([function(points + m) - function(points - m) for m in moves], 1) / (2 * step)


def assert_same_runs(*tables):
    first, second = (
        t.sort_values(["problem", "strategy", "seed"], ignore_index=True) for t in tables
    )
    pd.testing.assert_frame_equal(first, second, atol=1e-7)


def wait_until(condition, process=None, seconds=300):
    deadline = time.monotonic() + seconds
    while not condition():
        assert process is None or process.poll() is None, process.communicate()
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.01)
