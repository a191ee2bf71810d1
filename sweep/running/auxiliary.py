"""A model's derived quantities, evaluated on the states that a sweep finds."""

import math
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from sweep.errors import ModelError
from sweep.grid.grid import Grid
from sweep.model.model import Model, state_shape
from sweep.model.params import Params, bind
from sweep.model.pointwise import Pointwise
from sweep.model.tracing import Fingerprint, explained
from sweep.running.variables import state_dims
from sweep.store.layout import Column
from sweep_kernels import jaxprs
from sweep_kernels.placement import on_host


class Auxiliary:
    """One of `model.aux`: one number, or one per species, for each time and cell."""

    def __init__(
        self,
        name: str,
        model: Model,
        grid: Grid,
        fixed: dict[str, np.ndarray],
        times: np.ndarray | None,
        dtype: np.dtype,
    ) -> None:
        function, space, targets = model.aux[name], model.space, grid.targets
        what = f"The aux quantity {name!r}"

        def local(t: Any, y: jax.Array, p: Params) -> jax.Array:
            with explained(what):
                return jnp.asarray(function(t, y, p), jnp.float64)

        example = Params(fixed)
        count = len(model.species)
        with on_host():
            if space is not None:
                example = space.at(example, space.place(example, 0))
            traced = jaxprs.trace(local, np.float64(0), np.ones(count), example)
        shape = traced.out_avals[0].shape
        if shape not in ((), (count,)):
            raise ModelError(f"{what} has shape {shape}. Return one number, or one per species.")
        # A long-run state belongs to no particular time.
        timeless = times is None and jaxprs.uses_input(traced, 0)

        def at_time(t: Any, y: jax.Array, p: Params) -> jax.Array:
            return local(t, y, p) if space is None else space.in_cells(local, t, y, p)

        def of_trajectory(shared: Any, state: jax.Array, *values: jax.Array) -> jax.Array:
            p, t = bind(shared[0], targets, values), shared[1]
            result = (at_time if times is None else jax.vmap(at_time, (0, 0, None)))(t, state, p)
            unknown = jnp.isnan(state).all(axis=-1, keepdims=bool(shape)) | timeless
            return jnp.where(unknown, jnp.nan, result)

        sizes = state_dims(model, times)
        state = state_shape(model, times)
        self._evaluate = Pointwise(
            of_trajectory,
            (fixed, np.zeros(()) if times is None else times),
            [state, *(each.array.value_shape for each in grid.swept)],
            math.prod(state),
        )
        rank = len(sizes) - 1 + len(shape)
        self.column = Column(
            tuple(sizes)[:rank], tuple(sizes.values())[:rank], dtype, {"long_name": name}
        )

    @property
    def fingerprint(self) -> Fingerprint:
        return self._evaluate.fingerprint

    def __call__(self, state: np.ndarray, values: Sequence[np.ndarray]) -> np.ndarray:
        return self._evaluate(len(state), [state, *values])
