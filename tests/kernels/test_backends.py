"""The backends run one copy of the numerics, and must agree."""

import re
import subprocess
import sys

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import Phase, given, seed, settings
from hypothesis import strategies as st

import sweep
from support.lanes import through_cuda, through_jax, through_simd
from support.simulated_gpu import simulated_driver
from support.systems import competition, predation, words
from sweep.model.params import Target
from sweep.running.engine import Engine, lanes_on_device
from sweep.running.settings import Settings
from sweep_kernels.xla import XlaBackend

# Each keeps bounded arguments bounded, so that a composed model has a solution for all time.
UNARY = [
    jnp.sin,
    jnp.tanh,
    jax.nn.sigmoid,
    lambda a: jnp.exp(-(a**2)),
    lambda a: jnp.log1p(a * a),
    lambda a: (1 + a * a) ** -0.7,
    lambda a: jnp.clip(a, -0.4, 0.6),
    lambda a: jnp.roll(a, 1),
    lambda a: a.at[1].add(0.5 * a[0]),
    lambda a: a - a.mean(),
    lambda a: jnp.stack([a[2], a.prod(), a.max()]),
    lambda a: np.cos(np.arange(9)).reshape(3, 3) @ a,
    lambda a: jnp.interp(a, np.array([-1, 0, 0.3, 2]), np.array([0.5, -1, 0.2, 1])),
]
BINARY = [
    jnp.add,
    jnp.multiply,
    jnp.minimum,
    lambda a, b: a / (1 + b * b),
    lambda a, b: jnp.where(a > b, a, 0.5 * (a + b)),
]
LEAVES = [
    lambda t, y, a: jnp.tanh(y),
    lambda t, y, a: a * jnp.cos(y),
    lambda t, y, a: jnp.sin(y + t),
]


def applied(function, *parts):
    return lambda *inputs: function(*(part(*inputs) for part in parts))


def grown(parts):
    return st.builds(applied, st.sampled_from(UNARY), parts) | st.builds(
        applied, st.sampled_from(BINARY), parts, parts
    )


terms = st.recursive(st.sampled_from(LEAVES), grown, max_leaves=6)
composed = grown(grown(terms))


@settings(max_examples=30, phases=[Phase.generate])
@given(composed)
def test_composed_functions_and_their_jacobians_agree(term):
    def function(t, y, a):
        return jnp.vstack([term(t, y, a), jax.jacfwd(term, 1)(t, y, a)])

    rng = np.random.default_rng(0)
    rows = rng.normal(size=20), rng.normal(size=(20, 3)), rng.normal(size=20)
    expected = through_jax(function, *rows)
    for through in (through_simd, through_cuda):
        np.testing.assert_allclose(through(function, *rows), expected, rtol=1e-10, atol=1e-13)


@pytest.fixture(scope="module", params=["xla", "cuda"])
def backend(request):
    """The one to compare with simd."""
    if request.param == "cuda":
        simulated_driver()
    return request.param


@seed(0)
@settings(max_examples=5, phases=[Phase.generate])
@given(composed, st.booleans(), st.sampled_from(["rodas5p", "tsit5"]))
def test_composed_models_have_the_same_trajectories(backend, term, nonnegative, solver):
    def rhs(t, y, p):
        return y * (1 + term(t, y, p.a) - y) if nonnegative else term(t, y, p.a) - y

    model = sweep.Model(rhs, ["u", "v", "w"], {"a": 0}, nonnegative=nonnegative)
    options = {"times": [0.5, 3], "solver": solver, "rtol": 1e-9, "atol": 1e-11}
    simd, other = (
        sweep.simulate(model, {"a": np.linspace(-2, 2, 9)}, [0.1, 0.5, 1], backend=name, **options)
        for name in ("simd", backend)
    )
    assert set(words(simd.outcome) + words(other.outcome)) == {"completed"}
    np.testing.assert_allclose(simd.state, other.state, rtol=1e-5, atol=1e-6)


def test_long_runs_agree_and_do_not_depend_on_the_lane(backend):
    x = np.linspace(0, 0.95, 70)
    x = x[np.abs(x - 0.269) > 0.02]
    simd, other = (sweep.run(predation, {"x": x}, backend=name) for name in ("simd", backend))
    assert set(words(simd.outcome)) == {"cycle", "steady"}
    for name in ("outcome", "stability", "eigenvalue_real", "minimum", "maximum", "mean", "period"):
        np.testing.assert_allclose(simd[name], other[name], rtol=1e-4, err_msg=name)
    for whole in (simd, other):
        part = sweep.run(predation, {"x": x[::-5]}, backend=whole.attrs["backend"])
        assert part.equals(whole.isel(x=slice(None, None, -5)))


def test_an_unknown_primitive_falls_back_with_its_name():
    model = sweep.Model(lambda t, y, p: -jnp.sort(y), ["low", "high"])
    options = {"initial": [1, 2], "times": [1], "solver": "tsit5"}
    with pytest.warns(sweep.errors.SweepWarning, match="'sort'.*xla"):
        ds = sweep.simulate(model, **options)
    assert ds.attrs["backend"] == "xla"
    np.testing.assert_allclose(ds.state.squeeze(), np.exp(-1) * np.array([1, 2]), rtol=1e-5)
    with pytest.raises(sweep.errors.InputError, match="'sort'"):
        sweep.simulate(model, backend="simd", **options)


@pytest.mark.parametrize(
    ("model", "options"),
    [
        (competition, {}),
        (competition, {"times": [1, 2], "dtype": "float32"}),
        (competition, {"times": [1, 2], "solver": "kvaerno5"}),
        (sweep.disperse(competition, cells=50, D=1e-3), {}),
    ],
    ids=["run", "float32", "kvaerno5", "dispersal"],
)
def test_every_kernel_lowers_for_cuda_without_a_host_callback(model, options):
    engine = Engine(model, model.params, (Target("alpha"),), ((),), Settings(**options))
    for kernel in engine.recipe.program(XlaBackend(tiles=1, lanes=4096)).kernels:
        with jax.enable_x64(True):
            exported = jax.export.export(kernel.function, platforms=["cuda"])
            text = exported(*kernel.argument_types((2, 4))).mlir_module()
        assert "stablehlo" in text
        assert not re.search(r"custom_call @\w*callback", text)


def test_threads_that_call_lapack_do_not_deadlock():
    code = """
import numpy as np, sweep
model = sweep.Model(lambda t, y, p: -p.k * y, [f"y{i}" for i in range(80)], {"k": 1})
ds = sweep.simulate(model, {"k": np.ones(96)}, [1] * 80, times=[1], solver="kvaerno5", threads=4)
print(ds.state.max().item())
"""
    done = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, timeout=300, check=True
    )
    assert float(done.stdout) == pytest.approx(np.exp(-1), rel=1e-5)


def test_a_host_callback_would_be_caught():
    model = sweep.Model(lambda t, y, p: eqx.error_if(-y, y < 0, "negative"), ["y"])
    kernel = Engine(model, {}, (), (), Settings()).recipe.program(XlaBackend(1, 8)).kernels[0]
    refusals = (NotImplementedError, ValueError)
    with jax.enable_x64(True), pytest.raises(refusals, match=r"callback|platform"):
        jax.export.export(kernel.function, platforms=["cuda"])(*kernel.argument_types())


def test_batches_are_sized_to_device_memory():
    assert lanes_on_device({"bytes_limit": 16 << 30}, 2000) == 1 << 17
    assert lanes_on_device({"bytes_limit": 16 << 30}, 1 << 20) == 1024
    assert lanes_on_device({"bytes_limit": 1 << 20}, 1 << 30) == 1
