"""A model's right-hand side at one state, without compiling a solver."""

import jax
import jax.numpy as jnp
import numpy as np

from sweep.model.params import Params


def rates_at(model, state):
    with jax.enable_x64(True):
        return np.asarray(model.rhs(0.0, jnp.array(state, float), Params(model.params)))
