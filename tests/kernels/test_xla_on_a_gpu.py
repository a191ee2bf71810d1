"""What the xla backend does on a GPU, as far as a CPU can show it."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import sweep
from sweep.dynamics.vector_field import VectorField
from sweep.running.engine import Engine
from sweep.running.settings import Settings
from sweep_kernels import xla
from sweep_kernels.precision import in_full_precision

WIDEST = 512
SPRING = sweep.Model(lambda t, y, p: [p.w * y[1], -p.w * y[0]], ["u", "v"], {"w": 1.0})
TIMES = np.linspace(0, 10, 101)
MATRIX = np.array([[-1.001, 0.3], [0.2, -0.707]])


@pytest.fixture
def traffic(monkeypatch):
    """Give every engine a GPU's lone tile. Note the bytes moved, and the lanes that take steps."""
    seen = {"sent": 0, "fetched": 0, "widths": set(), "lane steps": 0}
    backend = xla.XlaBackend(tiles=1, lanes=WIDEST)
    monkeypatch.setattr(Engine, "_xla_program", lambda self: self.recipe.program(backend))
    put, get, call = jax.device_put, jax.device_get, jax.stages.Compiled.__call__

    def size(tree):
        return sum(each.nbytes for each in jax.tree.leaves(tree) if isinstance(each, np.ndarray))

    def sending(tree, *where):
        seen["sent"] += size(tree)
        return put(tree, *where)

    def fetching(tree):
        seen["fetched"] += size(found := get(tree))
        return found

    def calling(compiled, *args):
        result = call(compiled, *args)
        if isinstance(args[0], dict) and "record" in args[0]:
            seen["sent"] += size(args)
            seen["widths"].add(width := result[0]["record"].shape[1])
            seen["lane steps"] += width * int(result[1][1][0])
        return result

    monkeypatch.setattr(jax, "device_put", sending)
    monkeypatch.setattr(jax, "device_get", fetching)
    monkeypatch.setattr(jax.stages.Compiled, "__call__", calling)
    return seen


def swing(w):
    options = {"times": TIMES, "solver": "tsit5", "backend": "xla", "rtol": 1e-9, "threads": 1}
    ds = sweep.simulate(SPRING, {"w": w}, [1, 0], **options)
    u = ds.state.sel(species="u", initial="default")
    np.testing.assert_allclose(u, np.cos(np.outer(w, TIMES)), atol=1e-5)
    return ds


def test_one_trajectory_gets_the_narrowest_tile_and_comes_back_once(traffic):
    ds = swing([40.0])
    assert ds.steps.item() > 1000
    assert traffic["widths"] == {2}
    assert traffic["fetched"] < 2 * ds.state.nbytes


def test_slow_trajectories_are_packed_on_the_device(traffic):
    w = np.linspace(0.1, 0.2, 500)
    w[7::20], w[[0, 333]] = np.linspace(5, 8, 25), [90, 100]
    ds = swing(w)
    assert traffic["widths"] == {2, 64, WIDEST}
    assert traffic["lane steps"] < 0.2 * WIDEST * ds.steps.max()
    assert traffic["fetched"] < 1.4 * ds.state.nbytes
    assert traffic["sent"] < 0.4 * ds.state.nbytes


def test_a_record_is_continued_from_wherever_another_kernel_left_it():
    record, new = np.zeros((3, 4, 1)), np.arange(1.0, 9).reshape(2, 4, 1)
    xla._append(record, np.array([2, 0]), new, np.array([1, 3]), np.array([3, 4]))
    assert record[..., 0].tolist() == [[0, 0, 0, 8], [0, 0, 0, 0], [0, 2, 3, 0]]


def loose_products(function, *types):
    with jax.enable_x64(True):
        text = jax.export.export(function, platforms=["cuda"])(*types).mlir_module()
    products = [line for line in text.splitlines() if "stablehlo.dot_general" in line]
    products += [line for line in text.splitlines() if "stablehlo.convolution" in line]
    assert products
    return [line for line in products if "HIGHEST" not in line or "algorithm" in line]


def test_products_are_precise_however_they_are_asked_for_and_wherever_they_are():
    def function(a, y):
        with jax.default_matmul_precision("tensorfloat32"):
            y = jax.jit(lambda y: a @ y)(y)
        y = jax.lax.cond(y[0] > 0, lambda: jnp.dot(a, y, precision="BF16_BF16_F32"), lambda: y)
        y = jax.lax.fori_loop(0, 3, lambda _, y: jnp.einsum("ij,j", a, y, precision="default"), y)
        y = jax.scipy.sparse.linalg.cg(lambda y: a.T @ (a @ y), y)[0]
        return jnp.convolve(y, a[0])

    arguments = MATRIX.astype("float32"), np.ones(2, "float32")
    assert len(loose_products(jax.jit(function), *arguments)) >= 5
    assert not loose_products(jax.jit(in_full_precision(function)), *arguments)


def test_the_kernels_of_a_model_with_a_switch_have_precise_products():
    model = sweep.Model(lambda t, y, p: jnp.dot(MATRIX, y) + (y[0] < 1), ["a", "b"])
    engine = Engine(model, {}, (), (), Settings(dtype="float32", times=[1], solver="rodas5p"))
    for kernel in engine.recipe.program(xla.XlaBackend(1, WIDEST)).kernels:
        assert not loose_products(kernel.function, *kernel.argument_types((1, 2)))


def test_rates_on_the_host_ignore_a_setting_for_coarse_products():
    model = sweep.Model(lambda t, y, p: jnp.dot(MATRIX, y), ["a", "b"])
    y = np.array([[np.pi, np.e]])
    with jax.default_matmul_precision("BF16_BF16_F32"):
        rates = VectorField(model).rates(np.zeros((1, 0)), y)
    np.testing.assert_allclose(rates, y @ MATRIX.T, rtol=1e-14)
