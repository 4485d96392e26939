"""Each rule, in each language, against JAX. The cases share one program, to compile only once."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from exported import in_c, in_javascript
from jax import lax
from jax.scipy import linalg, special

import jaxsample as js
from jaxsample.emulator.export import passes, tracing
from jaxsample.emulator.export.card import Card, InputCard
from jaxsample.emulator.export.targets import c, c_constants, javascript, python

RNG = np.random.default_rng(0)
X = np.r_[RNG.normal(size=(6, 4)), [[0.5, 2.5, -1.5, 0.5], [3, -2, 2, 0.1]]]
TABLE = RNG.normal(size=(5, 4))
LOWER = np.tril(RNG.random((4, 4))) + np.eye(4)
CARD = Card(0, (InputCard("x", "", (), (), False, (), None, False),) * 4, (), (), 0)


def grid(x):
    return jnp.sin(x * TABLE)


def place(x):
    """From -6 to 6, and so at times outside an array."""
    return (2 * x).astype(int)


def gapped(x):
    return jnp.where(x < -0.6, jnp.nan, x)


def square(x):
    return grid(x).T @ grid(x) + jnp.eye(4)


def halvings(x):
    return lax.while_loop(lambda s: s[0] > 0.3, lambda s: (s[0] / 2, s[1] + 1), (x * x, 0))


def kernel(a, b):
    return js.kernels.Matern52(jnp.arange(1.0, 5))(a, b)


def long_scan(x, reverse):
    def step(state, t):
        return (state[1], jnp.tanh(state[0] + t * x)), state[0][1]

    return lax.scan(step, (x, -x), jnp.linspace(0, 1, 150), reverse=reverse)


@jax.custom_vjp
def doubled(x):
    return 2 * x


doubled.defvjp(lambda x: (2 * x, None), lambda _, slope: (2 * slope,))

CASES = {
    "anywhere": lambda x: [
        *(f(x) for f in (lax.abs, lax.sign, lax.floor, lax.ceil, lax.round, lax.is_finite)),
        *(f(x) for f in (lax.square, lax.cbrt, lax.exp, lax.exp2, lax.expm1, lax.logistic)),
        *(f(x) for f in (lax.sin, lax.cos, lax.tan, lax.sinh, lax.cosh, lax.tanh, lax.atan)),
        *(f(x) for f in (lax.asinh, lax.erf, lax.erfc)),
    ],
    "restricted": lambda x: [
        *(f(x * x) for f in (lax.sqrt, lax.rsqrt, lax.log, lax.log1p, jnp.log2, jnp.log10)),
        *(f(x / 4) for f in (lax.asin, lax.acos, lax.atanh)),
        *(lax.acosh(1 + x * x), lax.lgamma(x + 0.25), jnp.round(x), special.log_ndtr(3 * x)),
    ],
    "pairs": lambda x: [
        *(f(x, x[::-1]) for f in (jnp.arctan2, jnp.fmod, jnp.mod, jnp.hypot, jnp.logaddexp)),
        *(
            jnp.abs(x) ** x,
            x**5,
            x**-2,
            x**0,
            2.0 ** place(x),
            -lax.neg(x),
            x - (x[0] - x),
            x / (x[1] / x),
        ),
        *((jnp.nextafter(x, 0) - x) * 2**52, lax.clamp(-1.0, x, x[0] ** 2), jax.nn.gelu(x, False)),
    ],
    "from the library": lambda x: [special.ndtr(x), jnp.copysign(x, x[1]), jnp.polyval(x, x)],
    "not finite": lambda x: [
        jnp.nan_to_num(jnp.maximum(jnp.log(x), -1), nan=7),
        jnp.where(x > 0, x, -jnp.inf).max().clip(-9),
    ],
    "order with NaN": lambda x: [
        *(f(gapped(x)) for f in (jnp.argmax, jnp.argmin, jnp.argsort, jnp.sort, jnp.nanargmax)),
        *(
            jnp.argsort(gapped(x), descending=True),
            lax.top_k(gapped(x), 3),
            jnp.nanmedian(gapped(x)),
        ),
        jnp.lexsort((x, jnp.sign(gapped(x)))),
        *(jnp.searchsorted(jnp.sort(gapped(x)), gapped(-x), side) for side in ("left", "right")),
    ],
    "casts": lambda x: [
        *(
            (x * 10.0**k).astype(t)
            for t in ("float32", "float16", "bfloat16")
            for k in (-6, 0, 4.5)
        ),
        *((gapped(x) * k).astype(t) for t in ("int8", "uint8", "int32") for k in (-200, 2e9)),
        *(place(99 * x).astype(t) for t in ("int8", "uint8", "uint32")),
        *(lax.reduce_precision(x * k, 5, 7) for k in (1e-4, 1, 1e5)),
        *((x.astype("float32") + x[0].astype("float32")) / 4, (0 * x).astype("float16")),
    ],
    "integers and truth": lambda x: [
        *(place(x) // 2, place(x) % 3, lax.div(place(x), 2), place(x) >> 1, place(x).astype(bool)),
        *((x > 0) & ~(x >= 1) | (x[0] <= -1), (x > 0) ^ (x < 1), (x > 0) + 1.0 * (x < 1)),
        *((x > 0).sum(), (x > -1).all(), (grid(x) > 0.9).any(axis=0), (x > 0).argmax()),
        lax.select_n(jnp.abs(place(x)) % 3, x, 2 * x, 3 * x),
    ],
    "reductions": lambda x: [
        *(f(grid(x), axis=a) for f in (jnp.sum, jnp.prod, jnp.min, jnp.argmax) for a in (0, None)),
        *(grid(x).argmin(axis=1), grid(x).var(axis=1), jax.nn.softmax(x), jnp.cumsum(grid(x), 0)),
        *(lax.cummax(grid(x), 1, reverse=True), jnp.cumprod(x), lax.cumlogsumexp(x)),
    ],
    "products": lambda x: [
        *(x @ x, TABLE @ x, x @ LOWER, LOWER @ x, grid(x) @ LOWER.T, jnp.outer(x, x[:2])),
        *(x @ np.triu(LOWER.T, 1), np.pad(LOWER[:2, :3], [(0, 3), (0, 1)]) @ x, x @ np.ones(4)),
        *(jnp.dot(x, jnp.asarray(LOWER).T), x @ np.ones((4, 2)), x @ np.zeros((4, 2))),
        jnp.einsum("ij,ijk->ki", grid(x), np.stack([TABLE, TABLE**2], -1)),
        jnp.einsum("ij,ik->ijk", grid(x), grid(2 * x)[:, :2]),
        jnp.einsum("ij,kij->k", grid(x), np.stack([TABLE, TABLE**2])),
        jnp.einsum("bij,bkj->bik", *[grid(x)[:4].reshape(2, 2, 4)] * 2),
    ],
    "layout": lambda x: [
        *(grid(x).T.reshape(2, 10)[::-1, 7:1:-2], grid(x)[1::2, ::-1].T, jnp.tile(x, (2, 2))),
        *(jnp.roll(grid(x), 2, 0), jnp.stack([x, TABLE[0]], 1), *jnp.split(grid(x), [1, 1, 3])),
        *(jnp.broadcast_to(x[:, None], (2, 4, 3)), jnp.diag(x), jnp.trace(grid(x)), x[:0].sum()),
        *(lax.pad(grid(x), x[0], [(1, -1, 2), (-1, 2, 0)]), jnp.repeat(x, 2), *jnp.unstack(x)),
    ],
    "reading": lambda x: [
        *(jnp.asarray(TABLE)[place(x)], grid(x)[place(x[0])], grid(x)[place(x), place(-x)]),
        *(lax.dynamic_slice(grid(x), place(x[:2]), (2, 3)), x[np.array([[3, 0], [1, 1]])]),
        grid(x).at[:, place(x)].get(mode="fill", fill_value=9.0),
        jnp.take_along_axis(grid(x), place(grid(x))[:, :2], 1),
        jnp.broadcast_to(x, (7, 4))[np.array([6, 0, 5])],
        jnp.interp(x, np.linspace(-2, 2, 5), TABLE[:, 0]),
    ],
    "writing": lambda x: [
        *(x.at[1].set(3.0), grid(x).at[place(x[0])].set(x), x.at[place(x)].add(x**2)),
        *(x.at[np.array([0, 2, 0, 9])].multiply(x), grid(x).at[1:3, ::2].subtract(x[:2])),
        *(x.at[place(x)].max(x[::-1], mode="clip"), x.at[place(x[1])].min(0.0)),
        lax.dynamic_update_slice(grid(x), x.reshape(2, 2), place(x[:2])),
    ],
    "sorting": lambda x: [
        *(jnp.sort(grid(x), axis=0), jnp.argsort(place(x)), jnp.median(x), *lax.top_k(grid(x), 2)),
        *(jnp.lexsort((x, place(x / 3))), x * jnp.sort(TABLE[0])),
    ],
    "matrices": lambda x: [
        *(
            lax.linalg.triangular_solve(a, grid(x)[:4], left_side=left, lower=low, transpose_a=flip)
            for a in (LOWER + 0.3 * LOWER.T, square(x))
            for left, low, flip in [(True, True, False), (False, True, False), (True, False, True)]
        ),
        linalg.solve_triangular(square(x), x, unit_diagonal=True),
        jnp.linalg.cholesky(jnp.stack([square(x), square(2 * x)])),
        *(jnp.linalg.solve(TABLE[:4], x), jnp.linalg.solve(grid(x)[:4] + LOWER, x)),
        lax.linalg.lu(jnp.stack([grid(x), grid(x + 1)]) + TABLE),
        linalg.cho_solve(linalg.cho_factor(LOWER @ LOWER.T), x),
    ],
    "branches": lambda x: [
        lax.cond(x[0] > 0, lambda: jnp.sin(x), lambda: jnp.ones(4)),
        lax.switch(place(x[1]), [jnp.sin, jnp.cos, lambda x: x * halvings(x[0])[1]], x),
        lax.cond(TABLE[0, 0] > 0, jnp.sin, jnp.cos, x),
    ],
    "loops": lambda x: [
        *(halvings(x[0]), jax.vmap(halvings)(x), long_scan(x, False), long_scan(x, True)),
        lax.fori_loop(0, place(x[0]), lambda i, s: s + halvings(s + i)[1] * x[1], 1.0),
        lax.while_loop(lambda s: s[0] < 3, lambda s: (s[0] + 1, s[1] * x), (0, x)),
        lax.scan(lambda s, row: (s * row, s.sum()), x, grid(x), reverse=True),
    ],
    "derivatives": lambda x: [
        jax.vmap(jax.jacfwd(jax.grad(kernel), 1), (None, 0))(x, TABLE),
        jax.grad(lambda x: jax.checkpoint(grid)(doubled(x))[place(x), 1:].prod())(x),
        jax.jit(doubled)(x),
    ],
    "constants": lambda x: [
        jax.random.normal(jax.random.key(1), (3, 4)) @ x,
        jnp.abs(jnp.fft.fft(TABLE[0])) * x,
        jnp.linalg.eigvalsh(LOWER @ LOWER.T),
    ],
}


def flat(tree):
    return jnp.concatenate([jnp.ravel(leaf).astype(float) for leaf in jax.tree.leaves(tree)])


@pytest.fixture(scope="module")
def cases():
    """The function of all cases, where the results of each end, and JAX's results."""
    each = jax.jit(lambda x: [flat(case(x)) for case in CASES.values()])
    results = [each(x) for x in X]
    (root,) = tracing.trace(lambda _, x: jnp.concatenate(each(x)), None, 4)
    return root, np.cumsum([*map(len, results[0])]), np.array([*map(np.concatenate, results)])


@pytest.mark.parametrize("language", ["numpy", "c", "javascript"])
def test_primitives_give_what_they_do_in_jax(language, cases, tmp_path):
    root, ends, expected = cases
    if language == "numpy":
        (found,) = python.evaluate([root], X)
    elif language == "c":
        (tmp_path / "all.c").write_text(c.file(CARD, root, "all"))
        found, _ = in_c(tmp_path / "all.c", X, root.size)
    else:
        found, _ = in_javascript(javascript.expression([root, root], 4), X)
    for name, *pair in zip(CASES, *(np.hsplit(a, ends) for a in (found, expected)), strict=False):
        np.testing.assert_allclose(*pair, rtol=1e-10, atol=1e-12, err_msg=name)


@pytest.mark.quick
def test_a_primitive_without_a_rule_is_named_only_if_it_is_needed():
    def both(_, x):
        jax.debug.print("{}", x)
        return jnp.sin(x), special.digamma(x) + (place(x) & 1) + jnp.fft.fft(x).real

    with pytest.raises(js.InputError, match=r"'and' with int64.*'digamma'.*'fft'"):
        tracing.trace(both, None, 4)
    roots = tracing.trace(lambda *arguments: both(*arguments)[0], None, 4)
    np.testing.assert_array_equal(python.evaluate(roots, X)[0], np.sin(X))


@pytest.mark.quick
def test_padding_and_repeated_work_are_left_out():
    weights, centres = np.pad([1.0, 2, 3], (0, 61)), np.arange(64.0)

    def twice(known, x):
        return sum(jnp.exp(x[0] - jnp.sqrt(known[1])) @ known[0] for _ in range(2))

    nodes = passes.ordered(roots := tracing.trace(twice, (weights, centres), 4))
    assert [node.detail for node in nodes if node.op == "apply"] == ["subtract", "exp", "add"]
    assert max(node.size for node in nodes if node.op != "input") == 3
    expected = 2 * np.exp(X[:, :1] - np.sqrt(centres)) @ weights
    np.testing.assert_allclose(python.evaluate(roots, X)[0], expected, 1e-14)


def test_large_constants_in_c_keep_every_bit_and_stay_off_the_stack(monkeypatch, tmp_path):
    monkeypatch.setattr(c_constants, "_MOST_SPELT_OUT", 1000)
    table = np.tril(RNG.normal(size=(5000, 4)), -900)
    table[-1] = np.frombuffer(b'??/"\\\n0\x01' * 4, "<f8")
    (root,) = tracing.trace(lambda table, x: table @ x, table, 4)
    (tmp_path / "large.c").write_text(text := c.file(CARD, root, "large"))
    assert "bytes[" in text and "static double work[" in text and "ONE THREAD" in text
    np.testing.assert_array_equal(in_c(tmp_path / "large.c", np.eye(4), 5000)[0], table.T)
