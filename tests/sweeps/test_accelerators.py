"""What can be checked without a GPU or TPU: that steps lower for them, and their path on a CPU."""

import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxsample as js
from jaxsample import catalog, loop
from jaxsample.numerics import hardware
from jaxsample.protocols import Plan
from jaxsample.sweeps.engines import chunking

GPU = hardware.Hardware(on_cpu=False, devices=1, memory=16 * 2**30)
PLAN = Plan.of(2, js.Protocol(candidates=64, test_points=64), 30, 8)

PAIRS = [("guess", name) for name in catalog.SURROGATES] + [
    (name, "pce" if "optimal" in name else "untrained")
    for name in [*catalog.STRATEGIES, "eigf+repulsion", "imse+swarm"]
    if name not in ("guess", "wmvas_voronoi")  # its geometry is found on the host
]


class Untrained(js.surrogates.GP):
    def fit(self, key, params, data):
        return params


@pytest.mark.parametrize(("strategy", "surrogate"), PAIRS)
def test_a_step_lowers_in_float32_at_full_precision(strategy, surrogate, monkeypatch):
    monkeypatch.setattr(hardware, "current", lambda: GPU)
    strategy = js.strategies.get(strategy)
    surrogate = Untrained() if surrogate == "untrained" else js.surrogates.get(surrogate)

    def step(seed, x, y):
        key, design = jax.random.key(seed), js.Data.of(x, y)
        draws, memory = loop.draw_for_refit(key, 8, 2, PLAN), strategy.init(key, design, 30)
        context = loop.refit(draws, surrogate, surrogate.init(key, design), design.grown(16), PLAN)
        memory = strategy.refit(key, memory, context)
        new, status = loop.propose(draws, 8, strategy, memory, context, jnp.int32(0))
        memory = loop.observe(strategy, memory, context, new, y[0])
        context = loop.record(context, 8, new, y[0]).condition(8)
        memories = [hook(memory, context, 8) for hook in (strategy.condition, strategy.anticipate)]
        return jax.tree.leaves((memories, status, loop.assess(context, (x, y), 8, 10, 2, PLAN)))

    with jax.enable_x64(False):
        lanes = jnp.arange(2), jnp.zeros((2, 8, 2)), jnp.zeros((2, 8))
        exported = jax.export.export(jax.jit(jax.vmap(step)), platforms=["cuda", "tpu"])(*lanes)
    module = exported.mlir_module()
    assert not re.search(r"custom_call @\w*callback|stablehlo\.(send|recv)|xf64>", module)
    products = [line for line in module.splitlines() if "stablehlo.dot_general" in line]
    assert products and all("[HIGHEST, HIGHEST]" in line for line in products)


def test_the_batched_path_of_accelerators_gives_the_same_runs(monkeypatch):
    arguments = {
        "strategies": "guess,mmse",
        "seeds": 3,
        "initial": 7,
        "budget": 13,
        "progress": False,
    }
    in_turn = js.sweep("hump_two", **arguments)
    jax.clear_caches()
    monkeypatch.setattr(hardware, "current", lambda: GPU)
    batched = js.sweep("hump_two", **arguments)
    jax.clear_caches()
    np.testing.assert_allclose(batched.runs["r2_area"], in_turn.runs["r2_area"], atol=1e-7)


def test_sizes_follow_the_device():
    plan, large = Plan.of(4, "fast", None, None), hardware.Hardware(False, 1, 80 * 2**30)
    cpu = hardware.Hardware(True, 1, 2**40)
    assert [device.tile for device in (cpu, GPU, large)] == [64, 1024, 4096]
    few, more, most = (chunking.lanes_per_device(plan, 4, device) for device in (cpu, GPU, large))
    assert few == 10 and 100 < more < most
    assert more * plan.budget * plan.candidates * 8 < GPU.memory / 8  # the largest array
