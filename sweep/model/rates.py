"""Call a model's right-hand side."""

from typing import Any

import jax
import jax.numpy as jnp

from sweep.model.edits import as_it_is_now
from sweep.model.params import Params


def rates(model: Any, t: Any, y: jax.Array, p: Params) -> jax.Array:
    """`model.rhs` as an array like `y`, whether it returns an array, a list or a tuple."""
    with as_it_is_now():
        returned = model.rhs(t, y, p)
    result = jnp.asarray(returned, dtype=y.dtype)
    return result.reshape(y.shape) if y.size == 1 == result.size else result
