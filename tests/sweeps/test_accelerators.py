"""What can be checked without a GPU or TPU: that steps lower for them, and their path on a CPU."""

import functools
import os
import re
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxsample as js
from jaxsample import catalog, loop, phases
from jaxsample.numerics import hardware
from jaxsample.protocols import Plan
from jaxsample.sweeps.engines import chunking, devices

GPU = hardware.Hardware(on_cpu=False, devices=1, memory=16 * 2**30)
ACKLEY = js.problems.get("ackley4")
PLAN = Plan.of(2, js.Protocol(candidates=64, test_points=64), 30, 8)

PARTS_OF_AUTO = ("structured", "fronts")
PAIRS = [("guess", name) for name in catalog.SURROGATES if name not in PARTS_OF_AUTO] + [
    (name, "pce" if "optimal" in name else "gp")
    for name in [*catalog.STRATEGIES, "eigf+repulsion", "imse+swarm"]
    if name not in ("guess", "wmvas_voronoi")  # its geometry is found on the host
]
LANES = np.arange(2, dtype=np.int32), np.zeros((2, 8, 2), np.float32), np.zeros((2, 8), np.float32)


def surrogates_part(surrogate, seed, x, y):
    """What the strategy is given before and after a sample, and the scores."""
    key, design = jax.random.key(seed), js.Data.of(x, y)
    draws = phases.draw_for_refit(key, 8, 2, PLAN)
    before = phases.refit(draws, surrogate, surrogate.init(key, design), design.grown(16), PLAN)
    after = before.replace(observed=phases.record(before, 8, x[0], y[0], True)).condition(8)
    return key, design, draws, before, after, phases.assess(after, (x, y), 8, 10, 2, PLAN)


def strategys_part(strategy, key, design, draws, before, after, scores):
    memory = strategy.refit(key, strategy.init(key, design, 30), before)
    new, status = phases.propose(
        draws, 8, strategy, memory, before, phases.Health(*jnp.zeros(4, "int32"))
    )
    memory = phases.observe(strategy, memory, before, new, design.y[0])
    memories = [hook(memory, after, 8) for hook in (strategy.condition, strategy.anticipate)]
    return jax.tree.leaves((new, memories, status, scores))


@functools.cache
def shapes_from(surrogate):
    part = functools.partial(surrogates_part, js.surrogates.get(surrogate))
    return jax.eval_shape(jax.vmap(part), *LANES)


@pytest.mark.parametrize(("strategy", "surrogate"), PAIRS)
def test_a_step_lowers_in_float32_at_full_precision(strategy, surrogate, monkeypatch):
    """A surrogate's part is the same for every strategy, so it is lowered with GUESS alone."""
    monkeypatch.setattr(hardware, "current", lambda: GPU)
    choose = functools.partial(strategys_part, js.strategies.get(strategy))

    def whole(*lane):
        return choose(*surrogates_part(js.surrogates.get(surrogate), *lane))

    with jax.enable_x64(False):
        step, lanes = (whole, LANES) if strategy == "guess" else (choose, shapes_from(surrogate))
        exported = jax.export.export(jax.jit(jax.vmap(step)), platforms=["cuda", "tpu"])(*lanes)
    module = exported.mlir_module()
    assert not re.search(r"custom_call @\w*callback|stablehlo\.(send|recv)|xf64>", module)
    products = [line for line in module.splitlines() if "stablehlo.dot_general" in line]
    assert products or strategy != "guess"
    assert all("[HIGHEST, HIGHEST]" in line for line in products)


@pytest.mark.quick
def test_between_refits_an_accelerator_gets_one_program_and_returns_nothing(monkeypatch):
    protocol = js.Protocol(refit_growth=0.5, candidates=64, test_points=64)
    arguments = {"initial": 6, "budget": 20, "protocol": protocol, "progress": False}
    in_turn = js.sweep("hump_two", "mepe", seeds=3, **arguments)
    monkeypatch.setattr(hardware, "current", lambda: GPU)
    dispatched, over_lanes, segment = [], devices._over_devices, loop.Setup.segment

    def counted(phase, *rest):
        program = over_lanes(phase, *rest)
        dispatched.append(phase.__name__)

        def call(*arguments):
            # On a CPU the guard lets arrays be read, so the program is searched for ways out too.
            if phase.__name__ == "sample" and dispatched.count("sample") == 1:
                assert not re.search("callback|feed|send", program.lower(*arguments).as_text())
            return program(*arguments)

        return call

    array = type(jnp.zeros(()))

    def guarded(*arguments):
        with jax.transfer_guard("disallow"), monkeypatch.context() as patch:
            patch.setattr(array, "_value", property(lambda _: pytest.fail("read")))
            return segment(*arguments)

    monkeypatch.setattr(devices, "_over_devices", counted)
    monkeypatch.setattr(loop.Setup, "segment", guarded)
    batched = js.sweep("hump_two", "mepe", seeds=3, **arguments)
    np.testing.assert_allclose(batched.runs["r2_area"], in_turn.runs["r2_area"], atol=1e-7)
    segments = dispatched[dispatched.index("sample") : -1]  # of 3, 4, 6 and 1 samples
    assert segments == ["sample", "assess", "draw_for_refit", "refit"] * 4 + ["assess"]

    compiled = over_lanes.cache_info().misses
    js.sweep("hump_two", "mepe", seeds=5, **arguments)
    assert over_lanes.cache_info().misses == compiled


@pytest.mark.quick
def test_sizes_and_options_follow_the_device():
    plan, large = Plan.of(4, "fast", None, None), hardware.Hardware(False, 8, 80 * 2**30)
    cpu = hardware.Hardware(True, 1, 2**40)
    assert [device.tile for device in (cpu, GPU, large)] == [64, 1024, 4096]
    assert cpu.compiler_options and not GPU.compiler_options
    few, more, most = (
        chunking.width(plan, ACKLEY, 10**5, None, device) for device in (cpu, GPU, large)
    )
    assert few == 1 and 100 < more < most / 8 and most % 8 == 0
    assert more * plan.budget * plan.candidates * 8 < GPU.memory / 8  # the largest array
    assert [chunking.width(plan, ACKLEY, seeds, None, GPU) for seeds in (1, 16, 17, 32)] == [
        16,
        16,
        32,
        32,
    ]


@pytest.mark.quick
def test_a_tpu_is_not_asked_for_float64(monkeypatch):
    monkeypatch.setattr(hardware, "current", lambda: hardware.Hardware(False, 1, 2**34, False))
    with pytest.raises(js.InputError, match="float32"):
        js.sweep("hump_two", "guess", progress=False)


def test_studies_results_and_a_pools_parent_keep_off_the_default_device(tmp_path):
    """A second CPU device stands for the accelerator."""
    script = """
import jax, jaxsample as js
from jaxsample.io.programs.program import Program
from jaxsample.numerics import hardware

call, used = Program.__call__, set()
Program.__call__ = lambda *a, **k: used.add(hardware.device().id) or call(*a, **k)
jax.config.update("jax_default_device", jax.devices()[1])
study = js.Study([(0, 1)], "mmse", "gp", initial=3)
study.run(lambda x: x[0] ** 2, 5, progress=False)
assert abs(study.predict([0.5])[0] - 0.25) < 0.01
result = js.sweep("hump_two", "guess", seeds=2, budget=16, workers=2, progress=False)
with jax.transfer_guard("disallow"):
    assert result.league["r2_area"].dtype == "float64"
assert used == {0} and all(array.device.id == 0 for array in jax.live_arrays())
"""
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": "2"}
    subprocess.run([sys.executable, "-c", script], env=environment, check=True)
