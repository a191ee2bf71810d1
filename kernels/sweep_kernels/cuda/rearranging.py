"""The one kernel that is not numerics: it picks rows, and turns columns between the two layouts."""

from functools import cache
from typing import NamedTuple

import numpy as np

from sweep_kernels.cuda import ptx
from sweep_kernels.cuda.gpu import Gpu, Memory

_BODY = """%element = udiv i64 %thread, %length
%place = urem i64 %thread, %length
%picks = icmp ne ptr %rows, null
br i1 %picks, label %pick, label %copy
pick:
%listed = getelementptr i64, ptr %rows, i64 %place
%picked = load i64, ptr %listed, align 8
br label %copy
copy:
%row = phi i64 [%picked, %pick], [%place, %work]
%from.0 = mul i64 %row, %source.row
%from.1 = mul i64 %element, %source.element
%from.2 = add i64 %from.0, %from.1
%from = getelementptr KIND, ptr %source, i64 %from.2
%to.0 = mul i64 %place, %target.row
%to.1 = mul i64 %element, %target.element
%to.2 = add i64 %to.0, %to.1
%to = getelementptr KIND, ptr %target, i64 %to.2
%value = load KIND, ptr %from, align WIDTH
store KIND %value, ptr %to, align WIDTH"""


class Layout(NamedTuple):
    """The strides are in elements."""

    memory: Memory
    between_rows: int
    between_elements: int


@cache
def module(width: int) -> ptx.Module:
    """For elements of so many bytes."""
    parameters = ["i64 %count", "i64 %length", "ptr %rows"]
    for side in ("source", "target"):
        parameters += [f"ptr %{side}", f"i64 %{side}.row", f"i64 %{side}.element"]
    body = _BODY.replace("KIND", f"i{8 * width}").replace("WIDTH", str(width))
    return ptx.compile_module(ptx.kernel_text(parameters, [], [body]))


def copy(
    gpu: Gpu,
    source: Layout,
    target: Layout,
    shape: tuple[int, int],
    width: int,
    rows: Memory | None = None,
) -> None:
    """Fill `target`, of this shape, from the same rows of `source` or from those listed."""
    if count := shape[0] * shape[1]:
        parameters = [count, shape[0], rows.address if rows else 0]
        for side in (source, target):
            parameters += [side.memory.address, *side[1:]]
        gpu.launch(gpu.load(module(width).ptx), count, np.array(parameters, np.uint64))
