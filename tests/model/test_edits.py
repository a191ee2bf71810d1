"""An edited constant is seen wherever it is read, and what cannot be seen is not trusted."""

import jax
import numpy as np
import pytest

import sweep
from support.stores import contents
from sweep import analysis
from sweep.errors import StoreError

K = 1.0


def summer(y):
    return y * (1 - y / K)


def winter(y):
    return -y


def add_growth(carry, y):
    return carry + summer(y), None


jitted, checkpointed = jax.jit(summer), jax.checkpoint(summer)
HIDING = {
    "jit": lambda t, y, p: p.r * jitted(y),
    "checkpoint": lambda t, y, p: p.r * checkpointed(y),
    "cond": lambda t, y, p: jax.lax.cond(p.r > 0, summer, winter, y),
    "scan": lambda t, y, p: p.r * jax.lax.scan(add_growth, 0 * y, y[None])[0],
    "whole": jax.jit(lambda t, y, p: p.r * summer(y)),
}


@pytest.mark.parametrize("name", HIDING)
def test_an_edit_is_seen(name, tmp_path, monkeypatch):
    model = sweep.Model(HIDING[name], ["N"], {"r": 1.0}, nonnegative=True, initial=[0.5])
    assert sweep.run(model, store=tmp_path / "s").state.item() == pytest.approx(1)
    monkeypatch.setitem(globals(), "K", 5.0)
    with pytest.raises(StoreError, match="equations"):
        sweep.run(model, store=tmp_path / "s")
    assert sweep.run(model).state.item() == pytest.approx(5)


def test_analyses_starts_and_aux_see_it_too(monkeypatch):
    capacity = jax.jit(lambda r: K * r)
    model = sweep.Model(
        HIDING["jit"],
        ["N"],
        {"r": 1.0},
        nonnegative=True,
        initial=lambda p: capacity(p.r)[None] / 2,
        aux={"room": lambda t, y, p: capacity(p.r) - y[0]},
    )
    for value in (1.0, 5.0):
        monkeypatch.setitem(globals(), "K", value)
        ds = sweep.simulate(model, times=[0, 1]).sel(time=0)
        assert [ds.state.item(), ds["room"].item()] == pytest.approx([value / 2] * 2)
        assert analysis.equilibria(model)["state"].max() == pytest.approx(value)


def test_a_store_is_not_resumed_on_trust(tmp_path):
    def rhs(t, y, p):
        return -p.r * y * jax.pure_callback(lambda: np.float32(K), np.float32(0))

    model, store = sweep.Model(rhs, ["N"], {"r": 1.0}, initial=[1]), tmp_path / "s"
    call = {"times": [1], "store": store, "backend": "xla", "solver": "tsit5"}
    sweep.simulate(model, **call)
    before = contents(store)
    with pytest.raises(StoreError, match="outside JAX"):
        sweep.simulate(model, **call)
    with pytest.raises(StoreError, match="outside JAX"):
        sweep.rerun(model, store=store)
    assert contents(store) == before
