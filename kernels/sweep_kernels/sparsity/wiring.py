"""Which elements of its operands each element of an equation's result comes from."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import jax
import numpy as np
from jax import lax
from jax.extend import core

from sweep_kernels import jaxprs
from sweep_kernels.linalg.indexed import positions
from sweep_kernels.placement import on_host

# For each primitive that only moves elements, the operands that it moves. The others are indices.
_MOVED = {
    **dict.fromkeys(("broadcast_in_dim", "reshape", "squeeze", "slice", "rev"), slice(1)),
    **dict.fromkeys(("transpose", "split", "unstack", "tile", "copy"), slice(1)),
    **dict.fromkeys(("gather", "dynamic_slice"), slice(1)),
    **dict.fromkeys(("concatenate", "stack", "pad"), slice(None)),
    "dynamic_update_slice": slice(2),
    "scatter": slice(0, 3, 2),
    "select_n": slice(1, None),
}
_MOST_PRODUCTS = 2**24


def is_known(value: Any) -> bool:
    """Whether it is a constant. A parameter is not, whatever its value may be."""
    return isinstance(value, np.ndarray)


def as_known(value: Any) -> Any:
    is_number = isinstance(getattr(value, "dtype", None), np.dtype)
    return np.asarray(value) if is_number and not isinstance(value, jax.core.Tracer) else value


def folded(equation: Any, operands: list[Any]) -> list[np.ndarray] | None:
    """The results, if they are constants."""
    types = [getattr(var.aval, "dtype", None) for var in equation.outvars]
    if not all(map(is_known, operands)) or not all(isinstance(each, np.dtype) for each in types):
        return None
    if equation.primitive.name in jaxprs.OPAQUE_PRIMITIVES or equation.effects:
        return None
    if any(True for _ in core.jaxprs_in_params(equation.params)) and not is_scatter(equation):
        return None
    results = _evaluate(equation.primitive, operands, equation.params)
    return [np.asarray(each, kind) for each, kind in zip(results, types, strict=True)]


def is_scatter(equation: Any) -> bool:
    return equation.primitive.name.startswith("scatter")


def moved_operands(equation: Any, operands: list[Any]) -> range | None:
    """Which operands the equation moves about, if that is all it does, by constant indices."""
    if equation.primitive.name not in _MOVED or equation.params.get("update_jaxpr") is not None:
        return None
    moved = range(len(operands))[_MOVED[equation.primitive.name]]
    return moved if all(i in moved or is_known(each) for i, each in enumerate(operands)) else None


def move(equation: Any, operands: list[np.ndarray]) -> list[np.ndarray] | None:
    """The equation applied to labels, which are never negative. None if it reads out of range."""
    params = equation.params | ({"fill_value": -1} if "fill_value" in equation.params else {})
    results = [np.asarray(each) for each in _evaluate(equation.primitive, operands, params)]
    return None if "fill_value" in params and (results[0] < 0).any() else results


def scatter_targets(equation: Any, indices: np.ndarray) -> np.ndarray:
    """The flat position that each update goes to, or -1 if it is dropped."""
    whole, _, updates = (var.aval.shape for var in equation.invars)
    dims, mode = equation.params["dimension_numbers"], equation.params["mode"]
    if dims.inserted_window_dims == (0,) and _are_plain(whole, indices):
        return indices[..., 0].astype(int)

    def scatter(values: jax.Array) -> jax.Array:
        return lax.scatter_add(np.zeros(whole), indices, values, dims, mode=mode)

    with _at_once():
        (targets,) = jax.linear_transpose(scatter, np.zeros(updates))(positions(whole) + 1.0)
    return np.asarray(targets).astype(int) - 1


def sum_targets(equation: Any) -> np.ndarray:
    """The flat position in a `reduce_sum` that each element is added to."""
    kept = np.expand_dims(positions(equation.outvars[0].aval.shape), tuple(equation.params["axes"]))
    return np.broadcast_to(kept, equation.invars[0].aval.shape)


def products(equation: Any, *masks: np.ndarray) -> tuple[np.ndarray, ...] | None:
    """The terms of a `dot_general` among the elements in two masks, unless they are too many.

    Each has a flat position in the result, in the left operand and in the right one.
    """
    sides = []
    for mask, summed, batched in zip(masks, *equation.params["dimension_numbers"], strict=True):
        free = [axis for axis in range(mask.ndim) if axis not in (*summed, *batched)]
        shape = [math.prod(mask.shape[axis] for axis in axes) for axes in (batched, free, summed)]
        sides.append(positions(mask.shape).transpose(*batched, *free, *summed).reshape(shape))
    left, right = sides[0][:, :, None], sides[1][:, None]
    if left.size * right.shape[2] > _MOST_PRODUCTS:
        return None
    chosen = masks[0].ravel()[left] & masks[1].ravel()[right]
    results = positions(chosen.shape[:3])[..., None]
    return tuple(np.broadcast_to(each, chosen.shape)[chosen] for each in (results, left, right))


@contextmanager
def _at_once() -> Iterator[None]:
    with jax.ensure_compile_time_eval(), on_host():
        yield


def _evaluate(primitive: Any, operands: list[np.ndarray], params: dict[str, Any]) -> list[Any]:
    with np.errstate(all="ignore"):
        quick = _IN_NUMPY.get(primitive.name)
        if quick and (result := quick(params, *operands)) is not None:
            return result if isinstance(result, list) else [result]
    with _at_once():
        result = primitive.bind(*operands, **primitive.get_bind_params(params))
    return list(result) if primitive.multiple_results else [result]


def _are_plain(shape: tuple[int, ...], indices: np.ndarray) -> bool:
    """Whether each of the indices names one element of a vector."""
    fits = len(shape) == 1 and indices.shape[-1] == 1
    return fits and bool(((indices >= 0) & (indices < shape[0])).all())


def _broadcast(params: Any, x: np.ndarray) -> np.ndarray:
    lengths = dict(zip(params["broadcast_dimensions"], x.shape, strict=True))
    shape = params["shape"]
    return np.broadcast_to(x.reshape([lengths.get(axis, 1) for axis in range(len(shape))]), shape)


def _slice(params: Any, x: np.ndarray) -> np.ndarray:
    steps = params["strides"] or [1] * x.ndim
    return x[tuple(map(slice, params["start_indices"], params["limit_indices"], steps))]


def _dynamic_slice(params: Any, x: np.ndarray, *starts: np.ndarray) -> np.ndarray:
    sizes = params["slice_sizes"]
    first = np.clip(starts, 0, np.subtract(x.shape, sizes))
    return x[tuple(map(slice, first, first + sizes))]


def _gather(params: Any, x: np.ndarray, indices: np.ndarray) -> np.ndarray | None:
    is_plain = params["dimension_numbers"].collapsed_slice_dims == (0,)
    return x[indices[..., 0]] if is_plain and _are_plain(x.shape, indices) else None


def _scatter(params: Any, x: np.ndarray, indices: np.ndarray, new: np.ndarray) -> np.ndarray | None:
    is_plain = params["dimension_numbers"].inserted_window_dims == (0,)
    if not (is_plain and params["update_jaxpr"] is None and _are_plain(x.shape, indices)):
        return None
    x = x.copy()
    x[indices[..., 0]] = new
    return x


def _plain(function: Callable[..., Any]) -> Callable[..., Any]:
    return lambda _, *operands: function(*operands)


# JAX would compile each of these, thousands of times over for a model that is written in scalars.
_IN_NUMPY: dict[str, Callable[..., Any]] = {
    "add": _plain(np.add),
    "sub": _plain(np.subtract),
    "neg": _plain(np.negative),
    "lt": _plain(np.less),
    "eq": _plain(np.equal),
    "select_n": lambda _, which, *cases: np.choose(which.astype(int), cases, mode="clip"),
    "convert_element_type": lambda params, x: x.astype(params["new_dtype"]),
    "iota": lambda params: np.indices(params["shape"])[params["dimension"]],
    "broadcast_in_dim": _broadcast,
    "reshape": lambda params, x: None if params["dimensions"] else x.reshape(params["new_sizes"]),
    "squeeze": lambda params, x: x.squeeze(tuple(params["dimensions"])),
    "transpose": lambda params, x: x.transpose(params["permutation"]),
    "rev": lambda params, x: np.flip(x, tuple(params["dimensions"])),
    "concatenate": lambda params, *pieces: np.concatenate(pieces, params["dimension"]),
    "stack": lambda params, *pieces: np.stack(pieces, params["axis"]),
    "unstack": lambda params, x: list(np.moveaxis(x, params["axis"], 0)),
    "split": lambda params, x: np.split(x, np.cumsum(params["sizes"])[:-1], params["axis"]),
    "slice": _slice,
    "dynamic_slice": _dynamic_slice,
    "gather": _gather,
    "scatter": _scatter,
}
