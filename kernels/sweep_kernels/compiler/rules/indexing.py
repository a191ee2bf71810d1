"""Primitives that read or write at computed positions, with XLA's rules for those out of range."""

import math
import operator
from collections.abc import Callable
from typing import Any

from jax.lax import GatherScatterMode

from sweep_kernels.compiler.arrays import Array, Index, Workspace, each_tile
from sweep_kernels.compiler.code import Unsupported
from sweep_kernels.compiler.rules.layout import clamp
from sweep_kernels.compiler.rules.lowering import Call, rule
from sweep_kernels.compiler.scalars import BOOL, Scalar, maximum, minimum, select
from sweep_kernels.lanes import is_small

_FEW_POINTS, _STRIP = 2, 6
_COMBINE: dict[str, Callable[[Scalar, Scalar], Scalar]] = {
    "scatter": lambda old, new: new,
    "scatter-add": operator.add,
    "scatter-sub": operator.sub,
    "scatter-mul": operator.mul,
    "scatter-min": minimum,
    "scatter-max": maximum,
}


def _corner(starts: list[Array], whole: tuple[int, ...], part: tuple[int, ...]) -> list[Any]:
    return [clamp(s.at(()), n - m) for s, n, m in zip(starts, whole, part, strict=True)]


@rule("dynamic_slice")
def _dynamic_slice(call: Call) -> Array:
    source, *starts = call.operands
    corner = _corner(starts, source.shape, call.shape)
    return call.result(lambda index: source.at(tuple(map(operator.add, corner, index))))


@rule("dynamic_update_slice")
def _dynamic_update_slice(call: Call) -> Array:
    source, update, *starts = call.operands
    corner = _corner(starts, source.shape, update.shape)

    def element(index: Index) -> Scalar:
        inside, own = _within(call, index, corner, update.shape)
        return select(inside, update.at(own), source.at(index))

    return call.result(element, computes=True)


def _within(call: Call, index: Index, corner: list[Any], sizes: Any) -> tuple[Scalar, Index]:
    """Whether `index` is in the window at `corner`, and its index there."""
    inside, own = call.code.constant(True, BOOL), []
    for i, start, size in zip(index, corner, sizes, strict=True):
        entry = call.code.constant(0) + i - start
        inside &= entry.equals(0) if size == 1 else (entry >= 0) & (entry < size)
        own.append(clamp(entry, size - 1))
    return inside, tuple(own)


def _window(
    call: Call, starts: Array, point: Index, axes: Any, batched: Any, sizes: Any
) -> tuple[list[Any], Scalar]:
    """The corner of the window that one point of the indices names, and whether it fits."""
    source, known = call.operands[0], starts.constants
    corner: list[Any] = [0] * len(source.shape)
    fits = call.code.constant(True, BOOL)
    for k, axis in enumerate(axes):
        start, highest = starts.at((*point, k)), source.shape[axis] - sizes[axis]
        if known is not None and 0 <= known[..., k].min() <= known[..., k].max() <= highest:
            corner[axis] = start
            continue
        fits &= (start >= 0) & (start <= highest)
        corner[axis] = clamp(start, highest)
    for axis, point_axis in batched:
        corner[axis] = point[point_axis]
    if call["mode"] != GatherScatterMode.FILL_OR_DROP:
        fits = fits.like(True)
    return corner, fits


@rule("gather")
def _gather(call: Call) -> Array:
    (source, starts), dims = call.operands, call["dimension_numbers"]
    if 2 * math.prod(call.shape) > source.size:
        source = source.for_lookup()
    hidden = {*dims.collapsed_slice_dims, *dims.operand_batching_dims}
    shown = [axis for axis in range(len(source.shape)) if axis not in hidden]
    batched = list(zip(dims.operand_batching_dims, dims.start_indices_batching_dims, strict=True))

    def element(index: Index) -> Scalar:
        point = tuple(i for axis, i in enumerate(index) if axis not in dims.offset_dims)
        own, fits = _window(call, starts, point, dims.start_index_map, batched, call["slice_sizes"])
        for axis, out_axis in zip(shown, dims.offset_dims, strict=True):
            own[axis] = own[axis] + index[out_axis]
        value = source.at(tuple(own))
        return value if call["fill_value"] is None else select(fits, value, call["fill_value"])

    result = call.result(element, computes=True)
    result.strip = _STRIP
    return result


def _is_uniform(array: Array) -> bool:
    """Whether a stored array is the same in all lanes."""
    if array.items is not None:
        return not any(item.varying for item in array.items)
    return array.buffer is None or not array.buffer.varying


@rule(*_COMBINE)
def _scatter(call: Call) -> Array:
    (source, starts, updates), dims = call.operands, call["dimension_numbers"]
    combine = _COMBINE[call.name]
    if call.name == "scatter" and call["update_jaxpr"] is not None:
        raise Unsupported("scatter with a function")
    hidden = {*dims.inserted_window_dims, *dims.operand_batching_dims}
    shown = [axis for axis in range(len(source.shape)) if axis not in hidden]
    window_axes = dict(zip(dims.update_window_dims, shown, strict=True))
    sizes = [1] * len(source.shape)
    for update_axis, axis in window_axes.items():
        sizes[axis] = updates.shape[update_axis]
    batched = list(zip(dims.operand_batching_dims, dims.scatter_indices_batching_dims, strict=True))

    def window(point: Index) -> tuple[list[Any], Scalar]:
        return _window(call, starts, point, dims.scatter_dims_to_operand_dims, batched, sizes)

    def update(tile: list[Index], _: list[Scalar]) -> list[Scalar]:
        # All is read first, since a load may wait for the addresses of earlier stores.
        points = [tuple(i for axis, i in enumerate(e) if axis not in window_axes) for e in tile]
        given = zip(tile, list(map(window, points)), list(map(updates.at, tile)), strict=True)
        for index, (own, fits), new in given:
            for update_axis, axis in window_axes.items():
                own[axis] = own[axis] + index[update_axis]
            old = work[tuple(own)]
            work[tuple(own)] = select(fits, combine(old, new), old)
        return []

    # Otherwise each element of the result looks through all the points for its own.
    if not (is_small(call.shape) and is_small(updates.shape)) and starts.size > _FEW_POINTS:
        starts = starts if starts.recipe is None else starts.stored()
        if _is_uniform(starts):
            work = Workspace(source)
            each_tile(call.code, updates.shape, [], update, widest=_STRIP, widest_strip=_STRIP)
            return work.finished()

    def element(index: Index) -> Scalar:
        def visit(points: list[Index], carried: list[Scalar]) -> list[Scalar]:
            (value,) = carried
            for point in points:
                corner, fits = window(point)
                inside, own = _within(call, index, corner, sizes)
                if (fits & inside).value != 0:
                    rest = iter(point)
                    place = tuple(
                        own[window_axes[axis]] if axis in window_axes else next(rest)
                        for axis in range(len(updates.shape))
                    )
                    value = select(fits & inside, combine(value, updates.at(place)), value)
            return [value]

        points, first = starts.shape[:-1], source.at(index)
        return each_tile(call.code, points, [first if is_small(points) else first.spread()], visit)[
            0
        ]

    return call.result(element, computes=True)
