import math
import subprocess

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import sweep
from support.library_models import fingerprints
from support.stores import python
from sweep.errors import InputError, ModelError
from sweep.model.tracing import is_forced, model_fingerprint
from sweep_kernels.simd import jit


def assigning(t, y, p):
    y[0] = 1
    return y


def filling(t, y, p):
    rates = np.zeros(2)
    rates[0] = y[0]
    return rates


@pytest.mark.parametrize(
    ("rhs", "message"),
    [
        (lambda t, y, p: np.exp(y), r"(?s)NumPy.*jnp\.exp.*test_tracing\.py, line"),
        (lambda t, y, p: [math.exp(y[0]), 0], "NumPy or `math`"),
        (filling, "NumPy"),
        (lambda t, y, p: y if p.alpha > 0 else -y, r"`if`.*jnp\.where"),
        (lambda t, y, p: y * max(y[0], 0), r"jnp\.maximum"),
        (lambda t, y, p: y[y > 0], "mask"),
        (assigning, r"\.at\[i\]\.set"),
        (lambda t, y, p: p.alfa * y, "Did you mean 'alpha'"),
        (lambda t, y, p: [y[0], y[1], 0], r"shape \(3,\).*2 species"),
        (lambda t, y, p: y.sum(), r"shape \(\)"),
        (lambda t, y, p: None, "returns NoneType"),
        (lambda t, y, p: y * jnp.ones(3), "different shapes"),
        (lambda t, y, p: [y[1], y[2]], "count from 0"),
        (lambda t, y, p: y.at[2].set(0), "count from 0"),
        (lambda t, y: y, r"\(t, y, p\)"),
    ],
)
def test_a_mistake_in_the_model_is_explained(rhs, message):
    with pytest.raises(ModelError, match=message):
        sweep.run(sweep.Model(rhs, ["u", "v"], {"alpha": 1}), initial=[1, 1])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("uv",), "list of names"),
        ((["u", "u"],), "twice"),
        (([],), "empty"),
        ((["u"], {"a": "fast"}), "real number"),
        ((["u"], {"a": [[1], [1, 2]]}), "rectangular"),
        ((["u"], {"a": np.nan}), "NaN"),
    ],
)
def test_a_bad_definition_is_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        sweep.Model(lambda t, y, p: y, *arguments)


@pytest.mark.parametrize("backend", ["simd", "xla"])
def test_a_changed_constant_never_meets_stale_code(backend):
    rate = np.array([1.0])
    model = sweep.Model(lambda t, y, p: -rate * y, ["y"])
    for value in (1.0, 2.0, 1.0):
        rate[0] = value
        ds = sweep.simulate(model, initial=[1], times=[1], backend=backend, solver="tsit5")
        assert ds.state.item() == pytest.approx(np.exp(-value), rel=1e-5)


def test_the_fingerprint_follows_the_computation_alone():
    def model(rate, slope=1.0, default=1.0):
        @jax.custom_jvp
        def same(y):
            return y

        same.defjvp(lambda primals, tangents: (primals[0], slope * tangents[0]))
        inner = jax.jit(lambda y: np.array([rate]) * same(y))
        return sweep.Model(lambda t, y, p: p.a * inner(y), ["y"], {"a": default})

    prints = [model_fingerprint(m) for m in (model(1), model(1 + 1e-15), model(1, slope=2))]
    assert len(set(prints)) == 3
    assert model_fingerprint(model(1, default=5)) == prints[0]


def test_code_that_uses_libraries_has_the_same_fingerprint_in_another_process():
    script = "from support.library_models import *; print(*(f.portable for f in fingerprints(1)))"
    with python(script, stdout=subprocess.PIPE) as process:
        here, changed = fingerprints(1), fingerprints(2)
        assert process.communicate()[0].split() == [each.portable for each in here]
    assert len({each.portable for each in here + changed}) == 8
    assert not any(each.opaque for each in here)


def test_two_callbacks_never_share_compiled_code():
    def model(rate):
        return sweep.Model(lambda t, y, p: y * jax.pure_callback(rate, np.float32(0)), ["y"])

    models = [model(lambda: np.float32(1)), model(lambda: np.float32(2))]
    assert model_fingerprint(models[0]) != model_fingerprint(models[1])


def test_time_passed_along_but_unused_is_no_forcing():
    assert not is_forced(sweep.Model(jax.jit(lambda t, y, p: -y), ["y"]))
    assert is_forced(sweep.Model(jax.jit(lambda t, y, p: t - y), ["y"]))


@pytest.mark.parametrize("backend", ["simd", "xla"])
def test_other_numbers_compile_nothing(backend, monkeypatch):
    def solve(rate, count, rtol, end):
        model = sweep.Model(lambda t, y, p: p.inflow - p.k * y, ["y"], {"k": 1, "inflow": rate})
        over = {"k": np.linspace(1, rate, count)}
        return sweep.simulate(model, over, [0], times=[1, end], rtol=rtol, backend=backend)

    solve(2, 3, 1e-6, 2)
    monkeypatch.setattr(jit, "Function", None)
    monkeypatch.setattr(jax.stages.Lowered, "compile", None)
    # These numbers are stiff, and so use a kernel that the first call did not.
    ds = solve(1e6, 2000, 1e-7, 50)
    np.testing.assert_allclose(ds.state.sel(time=50).squeeze(), 1e6 / ds.k, rtol=1e-6)


def test_importing_and_running_changes_no_global_setting():
    sweep.simulate(sweep.Model(lambda t, y, p: -y, ["y"]), initial=[1], times=[1])
    assert jnp.ones(1).dtype == np.float32
    assert np.float64(1e-300) * 1e-20 > 0
