"""Things that compile differently never share a key."""

import os
import threading
import time
from functools import partial

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
import pytest

from sweep_kernels import jaxprs, lanes
from sweep_kernels.cache import surroundings
from sweep_kernels.cache.keys import Unsure, key_of
from sweep_kernels.compiler.rules import lowering
from sweep_kernels.integration import stepping
from sweep_kernels.simd import SimdBackend, jit
from sweep_kernels.solvers import Rodas5P
from sweep_kernels.space.mesh import Mesh
from sweep_kernels.space.transport import Transport


def different_things():
    return [
        *(1, 1.0, True, "1", 0.0, -0.0, (1, (2,)), ((1,), 2), {"a": 1, "b": 2}, {"b": 2, "a": 1}),
        *(np.zeros(2000), np.eye(1, 2000, 1000)[0], np.zeros(2000, int), np.zeros((2, 1000))),
        *(jax.ShapeDtypeStruct((), "f4", weak_type=is_weak) for is_weak in (True, False)),
        *(lanes.keep, lanes.is_small, partial(lanes.keep, 1), partial(lanes.keep, array=1)),
        *(Mesh(3, (0, end), "periodic").laplacian for end in (1, 2)),
        *(lowering.rule(name) for name in ("sin", "cos")),
        *(diffrax.Tsit5(), diffrax.Dopri5(), Rodas5P(), Rodas5P(autonomous=True)),
        *(jit.Processor("x86_64", name, "+avx").compile for name in ("znver4", "skylake")),
    ]


def test_keys_differ_between_things_and_not_between_copies():
    keys = [key_of(each) for each in different_things()]
    assert len(set(keys)) == len(keys)
    assert keys == [key_of(each) for each in different_things()]


class OwnSolver(diffrax.Heun):
    pass


@pytest.mark.parametrize(
    "unknown",
    [lambda y: y, OwnSolver(), Rodas5P(lambda *_: None), threading.Lock(), np.array([{}])],
)
def test_what_cannot_be_seen_through_has_no_key(unknown):
    with pytest.raises(Unsure):
        key_of(partial(lanes.keep, unknown))


def test_a_callback_or_a_primitive_of_the_users_has_no_key():
    own = jax.extend.core.Primitive("sin")
    own.def_abstract_eval(lambda y: y)
    for function in (lambda y: jax.pure_callback(np.sin, y, y), own.bind):
        traced = jaxprs.trace(function, np.float32(1))
        with pytest.raises(Unsure):
            key_of(traced)


@pytest.mark.parametrize("order", [1, 2, 3])
def test_rules_for_higher_derivatives_are_in_the_key(order):
    def exponential(depth, factor):
        function = jax.custom_jvp(lambda y: jnp.exp(y))
        if depth > 1:
            function.defjvp(lambda y, dy: (jnp.exp(*y), exponential(depth - 1, factor)(*y) * dy[0]))
        else:
            function.defjvp(lambda y, dy: (jnp.exp(*y), factor * jnp.exp(*y) * dy[0]))
        return function

    one, two, again = (
        key_of(jaxprs.trace(jax.jit(exponential(order, factor)), 1.0)) for factor in (1, 2, 1)
    )
    assert one == again != two


def test_patched_constants_and_functions_are_seen(monkeypatch):
    def key():
        return key_of(SimdBackend(np.dtype(float), 1), stepping.start)

    before = key()
    for change in (
        lambda patch: patch.setattr(stepping, "_MOST_GROWTH", 1.5),
        lambda patch: patch.setattr(Transport, "linearised", lanes.keep),
        lambda patch: patch.setitem(lowering._RULES, "add", lowering._RULES["reshape"]),
    ):
        with monkeypatch.context() as patch:
            change(patch)
            assert key() != before
        assert key() == before
    monkeypatch.setattr(lanes, "is_small", lambda shape: True)
    with pytest.raises(Unsure):
        key()


def test_the_configuration_of_jax_is_in_the_key():
    before = surroundings.surroundings()
    with jax.numpy_dtype_promotion("strict"):
        assert surroundings.surroundings() != before
    assert surroundings.surroundings() == before


def test_our_source_is_in_the_key_unless_it_was_edited_while_running(tmp_path, monkeypatch):
    def with_source(text, edited):
        path = tmp_path / f"{text}.py"
        path.write_text(text)
        os.utime(path, (edited, edited))
        monkeypatch.setattr(surroundings, "_source_files", lambda: (str(path),))
        return surroundings.surroundings()

    assert stepping.__file__ in surroundings._source_files()
    assert with_source("1", 1e9) != with_source("2", 1e9)
    with pytest.raises(Unsure):
        with_source("3", time.time())
