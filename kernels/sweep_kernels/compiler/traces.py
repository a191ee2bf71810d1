"""Trace the numerics for one lane."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp

from sweep_kernels import jaxprs
from sweep_kernels.compiler.arrays import Array
from sweep_kernels.compiler.rules import lower
from sweep_kernels.compiler.state import State
from sweep_kernels.lanes import Types


class Trace:
    """A function of a lane and, for a stage, of the attempted step."""

    def __init__(self, function: Callable[..., Any], types: Types, *attempt: Any) -> None:
        def typed(lane: dict[str, Any], *attempt: Any) -> Any:
            result = function(lane, *attempt)
            if not isinstance(result, dict):
                return result
            return {
                name: jnp.asarray(value, types[name].dtype) if name in types else value
                for name, value in result.items()
            }

        self._closed, self.result = jax.make_jaxpr(typed, return_shape=True)(types, *attempt)
        jaxpr, _ = jaxprs.opened(self._closed)
        live = jaxprs.needed_equations(jaxpr)[1]
        self._names = sorted(types)
        used = [var in live for var in jaxpr.invars]
        self.reads = {name for name, is_used in zip(self._names, used, strict=False) if is_used}
        self.attempt_used = used[len(types) :]

    def emit(self, state: State, attempt: Sequence[Array | None] = ()) -> list[Array]:
        lane = [state.read(name) if name in self.reads else None for name in self._names]
        return lower(state.code, self._closed, [*lane, *attempt])

    def emit_changes(self, state: State, attempt: Sequence[Array | None] = ()) -> dict[str, Array]:
        return dict(zip(sorted(self.result), self.emit(state, attempt), strict=True))
