"""The tests' programs are unoptimised, but for the few in which studies spend their time.

Those are compiled as a user's are: that takes four times as long, and they run four times as fast.
`python compiling.py script.py` runs a script in the same way.
"""

import gc
import os
import runpy
import sys
from unittest import mock

import jax

from jaxsample import strategies, surrogates
from jaxsample.io.programs.program import Program
from jaxsample.numerics import hardware

_MUCH_USED = {
    "refine": (surrogates.Structured(),),
    "_fit_structured": (surrogates.Auto(),),
    "_challenge": (surrogates.Auto(),),
    "refit_strategy": (strategies.Auto(),),
}
_USUAL_SAMPLES = (64, 2)
# The older code generator, unoptimised, gets the loop of `delaunay` wrong on some processors.
USUAL_EMITTERS = {}
if "fusion_emitters" in os.environ.get("XLA_FLAGS", ""):
    USUAL_EMITTERS["xla_cpu_use_fusion_emitters"] = True


def _is_much_used(program, arguments):
    methods = set(map(jax.tree.structure, _MUCH_USED.get(program.name, ())))
    return (
        jax.config.jax_enable_x64
        and any(jax.tree.structure(argument) in methods for argument in arguments if methods)
        and any(jax.typeof(leaf).shape == _USUAL_SAMPLES for leaf in jax.tree.leaves(arguments))
    )


def speed_up():
    """Call it once in a process that may fit the default surrogate many times."""
    gc.set_threshold(200_000)  # as on the command line: tracing makes many lasting objects
    prepare = Program._prepare

    def selectively(program, arguments, static):
        if not _is_much_used(program, arguments):
            return prepare(program, arguments, static)
        # A kept program is named after the flags, so other processes never get it by chance.
        with mock.patch.dict(os.environ, XLA_FLAGS=""):
            options = hardware.current().compiler_options | USUAL_EMITTERS
            with mock.patch.object(hardware.Hardware, "compiler_options", options):
                return prepare(program, arguments, static)

    Program._prepare = selectively


if __name__ == "__main__":
    speed_up()
    sys.argv, sys.path[0] = sys.argv[1:], os.getcwd()
    runpy.run_path(sys.argv[0], run_name="__main__")
