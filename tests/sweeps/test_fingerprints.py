"""Which edits to the user's files count as edits. Nothing here compiles."""

import os
import subprocess
import sys

import pytest

from jaxsample.io.user_code.references import Reference, UserCode
from jaxsample.sweeps import fingerprints

pytestmark = pytest.mark.quick

MINE = '''
import collections, dataclasses, enum, functools, logging, re, tempfile, threading
from pathlib import Path
from os import environ

import jax, jax.numpy as jnp, numpy as np, pandas as pd
from scipy.interpolate import NearestNDInterpolator
import helpers
from tools.deep import curve

POWER, UNUSED = 2, 5
WEIGHTS = {"near": [1.0, 0.25], "kinds": {"a", "b", "c"}}
GRID, PATTERN = np.linspace(0, 1, 500), re.compile("drag")
MESH = Path(__file__).parent / "coarse.msh"
TABLE, FRAME = NearestNDInterpolator(np.eye(2), [3, 4]), pd.DataFrame({"a": [1.5, 2.5]})
LOCK, LOG, NOISE = threading.Lock(), logging.getLogger("mine"), np.random.default_rng()
FILE = tempfile.TemporaryFile()
Pair = collections.namedtuple("Pair", "a b")
PAIR = Pair(11, 12)

class Mode(enum.Enum):
    FAST = 31

@dataclasses.dataclass
class Model:
    gain: float = 0.5

    @property
    def twice(self):
        return 2 * self.gain

MODEL = Model(gain=0.75)

@jax.jit
def compiled(x):
    return x + 41

@functools.cache
def cached(n):
    return n if n < 2 else cached(n - 1) + 42

mapped = jax.vmap(lambda x: x * 43)
bound = functools.partial(np.clip, a_min=44)

def closure(shift):
    return lambda x: x + shift

shifted = closure(45)

def other(c):
    return c.mean + 46

def std(c):
    return 47

def bold(c, floor=0.125, *, cap=9):
    """Its docstring."""
    from late import tardy
    spread = c.std ** POWER  # a comment
    parts = [helpers.scale(k) * WEIGHTS["near"][k] for k in range(2)]
    used = GRID, PATTERN, MESH, TABLE, FRAME, LOCK, LOG, NOISE, FILE, environ, PAIR, Mode.FAST
    return spread, parts, used, MODEL.twice, compiled, cached, mapped, bound, shifted, curve, tardy
'''
FILES = {
    "mine.py": MINE,
    "helpers.py": "RATE = 51\ndef scale(k):\n    return RATE * k\ndef spare():\n    return 52\n",
    "late.py": "def tardy():\n    return 53\ndef idle():\n    return 54\n",
    "tools/__init__.py": "",
    "tools/deep.py": "from .deeper import BEND\ndef curve(x):\n    return BEND * x\n",
    "tools/deeper.py": "BEND = 55\n",
}
EDITS = [
    *[(f"{n}", f"{n + 20}") for n in (12, 31, 41, 42, 43, 44, 45, 51, 53, 55)],
    *[("POWER, UNUSED = 2", "POWER, UNUSED = 3"), ("0.25", "0.35"), ('"c"}', '"d"}')],
    *[("500", "501"), ("drag", "lift"), ("coarse", "finest"), ("[3, 4]", "[3, 5]"), ("2.5", "2.6")],
    *[("0.75", "0.85"), ("2 * self", "3 * self"), ("floor=0.1", "floor=0.2"), ("cap=9", "cap=8")],
    *[("c.std **", "c.mean **"), ("range(2)", "range(1)"), ("RATE * k", "RATE + k")],
]
NO_EDITS = [
    *[("a comment", "another\n\n"), ("Its docstring", "Other words"), ("spread", "width")],
    *[('    """Its docstring."""\n', ""), ("c.std ** POWER", "(\nc.std\n**\nPOWER)")],
    *[("= 2, 5", "= 2, 6"), ("46", "66"), ("47", "67"), ("52", "72"), ("54", "74")],
]


def write(folder, old="", new=""):
    """Always at the same second, which is all that a .pyc knows of an edit of the same size."""
    assert sum(old in text for text in FILES.values()) == 1 or not old
    for name, text in FILES.items():
        (path := folder / name).parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text.replace(old, new) if old else text)
        os.utime(path, (1e9, 1e9))
    return folder


def digest(folder):
    with UserCode() as code:
        ((_, bold),) = code.load(Reference.of(f"{folder / 'mine.py'}:bold"))
        return fingerprints.of(bold).digest


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    return digest(write(tmp_path_factory.mktemp("original")))


@pytest.mark.parametrize(("old", "new"), EDITS)
def test_an_edit_to_anything_that_it_uses_is_seen_despite_a_pyc(tmp_path, original, old, new):
    import compileall

    compileall.compile_dir(write(tmp_path), quiet=1)
    assert digest(tmp_path) == original
    assert digest(write(tmp_path, old, new)) != original


@pytest.mark.parametrize(("old", "new"), NO_EDITS)
def test_comments_layout_and_other_functions_are_no_edit(tmp_path, original, old, new):
    assert digest(write(tmp_path, old, new)) == original


def fingerprint(source, canonical=True):
    exec(compile(source, "mine.py", "exec"), scope := {"__name__": "mine"})
    return fingerprints.of(scope["f"], canonical).digest


NESTED = "def f(x):\n a, b = x\n return lambda: a - b"
LOCAL_CLASS = "def f():\n class C:\n  'Words.'\n  n = 1\n return C"
ANNOTATED = "class f:\n 'Words.'\n gain: float = 2"


@pytest.mark.parametrize(
    ("source", "harmless", "edited"),
    [
        ("def f(a, b): return a - b", ("a - b", "(a -\n b)"), ("a - b", "b - a")),
        ("def f(a):\n b = a + 1; return b * a", ("; ", "\n "), ("b * a", "a * a")),
        ("def f(x):\n (a, b) = x, 1\n return a", ("a, b", "a,\n b"), ("a, b", "b, a")),
        ("def f(x): return [k for k in x if x and k]", (" if x", "\n if x\n"), ("and", "or")),
        (NESTED, ("a, b = x\n return lambda: a", "z, b = x\n return lambda: z"), ("a, b", "b, a")),
        (LOCAL_CLASS, ("def", "\n\ndef"), ("1", "2")),
        (LOCAL_CLASS, ("  'Words.'\n", ""), ("n =", "m =")),
        (ANNOTATED, ("class", "\nclass"), ("2", "3")),
        (ANNOTATED, ("Words", "Others"), ("gain", "loss")),
    ],
)
def test_what_the_compiler_makes_of_lines_and_names_is_no_edit(source, harmless, edited):
    assert fingerprint(source) == fingerprint(source.replace(*harmless))
    assert fingerprint(source) != fingerprint(source.replace(*edited))


def test_the_fingerprint_of_0_4_0_is_still_taken():
    released = {11: "bf5e9d8fd019eaa6", 13: "82acf647e92c9f53", 14: "4e1011d642137c2a"}
    if sys.version_info.minor not in released:
        pytest.skip("0.4.0 was not run on this Python")
    source = f"{NESTED}\ng = f\n{ANNOTATED}\n def __call__(self, x, y): return g(x * y)"
    assert fingerprint(source, canonical=False) == released[sys.version_info.minor]


def test_it_is_the_same_in_a_new_process_and_when_imported_as_usual(tmp_path, original):
    script = (
        "import mine; from jaxsample.sweeps import fingerprints as f; print(f.of(mine.bold)[0])"
    )
    options = {"cwd": write(tmp_path), "env": os.environ | {"PYTHONHASHSEED": "7"}, "text": True}
    assert subprocess.check_output([sys.executable, "-c", script], **options).strip() == original


def test_what_a_function_changes_as_it_runs_is_no_edit():
    calls, settings, count = [], {"mesh": 30}, 0

    class Counter:
        def __call__(self):
            self.calls = getattr(self, "calls", 0) + 1

    def simulate(x, counter=Counter()):  # noqa: B008
        nonlocal count
        count, settings["x"] = count + 1, x
        return calls.append(x), counter()

    with fingerprints.watching():
        before = fingerprints.of(simulate)
        simulate(1)
    simulate(2)
    assert fingerprints.of(simulate) == before
    settings["mesh"] = 60
    after = fingerprints.of(simulate)
    assert after.digest != before.digest
    assert [name for name in after.variables if after[1][name] != before[1][name]] == ["settings"]
