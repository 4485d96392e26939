"""Running exported models, each by its own language's tools."""

import ctypes
import json
import runpy
import shutil
import subprocess

import numpy as np
import pytest

STRICT = ["-Wall", "-Wextra", "-pedantic", "-Werror"]


def tool(name):
    return shutil.which(name) or pytest.skip(f"{name} is not installed")


def in_numpy(path, points):
    return runpy.run_path(str(path))["predict"](points)


def in_c(path, x, size):
    """The results at each point, and what each call returned."""
    library = path.with_suffix(".so")
    flags = ["-std=c99", *STRICT, "-shared", "-fPIC"]
    subprocess.run([tool("cc"), *flags, path, "-o", library, "-lm"], check=True)
    predict = getattr(ctypes.CDLL(str(library)), f"{path.stem}_predict")
    predict.argtypes = [np.ctypeslib.ndpointer(float, flags="C")] * 2
    y = np.zeros((len(x), size))
    return y, [predict(*pair) for pair in zip(np.array(x, float, order="C"), y, strict=True)]


def in_javascript(expression, x):
    """The means and the standard deviations."""
    script = f"""const found = {json.dumps(np.asarray(x).tolist())}.map({expression});
        console.log(JSON.stringify(found.map((f) => [[...f.mean], [...f.std]].map(String))));"""
    done = subprocess.run([tool("node")], input=script, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr[-1000:]
    rows = [[part.split(",") for part in row] for row in json.loads(done.stdout)]
    return np.array(rows, float).swapaxes(0, 1)
