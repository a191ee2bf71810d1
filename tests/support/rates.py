"""Evaluate a model outside any solver."""

import jax
import numpy as np

from sweep.model.params import Params


def rates_at(model, y, t=0.0, **params):
    with jax.enable_x64(True):
        p = Params({**model.params, **params})
        return np.asarray(model.rhs(t, jax.numpy.asarray(y, float), p))


def start_of(model, start=None, **params):
    start = model.initial if start is None else start
    with jax.enable_x64(True):
        return np.asarray(start(Params({**model.params, **params})) if callable(start) else start)


def aux_at(model, y, t=0.0):
    with jax.enable_x64(True):
        p, y = Params(model.params), jax.numpy.asarray(y, float)
        return {name: float(quantity(t, y, p)) for name, quantity in model.aux.items()}
