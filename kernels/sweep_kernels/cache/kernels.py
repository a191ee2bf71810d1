"""Find a kernel on disk, or build it and leave it there. Any backend of our compiler can use this.

There are two entries for each kernel. What it is built from leads to its layout and to the key of
its code, so nothing is traced. That key is a hash of the text that the compiler is given, so a
kernel that cannot be known beforehand is traced, but still not compiled twice.
"""

import json
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from typing import Any

import jax
import numpy as np

from sweep_kernels.cache import folder
from sweep_kernels.cache.keys import key_if_sure
from sweep_kernels.cache.surroundings import surroundings, versions
from sweep_kernels.garbage import uncollected

# What a caller needs to know of the code: JSON's values, and the types of columns.
Layout = dict[str, Any]

# LLVM serves one thread at a time. It compiles each kernel while the next is being traced.
_COMPILER = ThreadPoolExecutor(1, "sweep-compile")


def build(
    emit: Callable[[], tuple[Layout, str]], translate: Callable[[str], bytes]
) -> tuple[Layout, Future[bytes]]:
    """The layout that `emit` gives, and the code that `translate` makes of its text.

    Both are known by all that they close over, so `translate` must hold what it compiles for.
    """

    def inputs() -> tuple[Any, ...]:
        return emit, translate, surroundings()

    key = key_if_sure(inputs)
    if key and (entry := folder.read(key)):
        layout, code_key = json.loads(entry, object_hook=_decoded)
        if code := folder.read(code_key):
            found: Future[bytes] = Future()
            found.set_result(code)
            return layout, found
    folder.log.info("Tracing a kernel")
    with uncollected():
        layout, text = emit()
    code_key = key_if_sure(lambda: (text, translate, versions()))
    # A model may have been changed between the making of the key and the tracing.
    if key and code_key and key == key_if_sure(inputs, afresh=True):
        folder.write(key, json.dumps([layout, code_key], default=_encoded).encode())
    return layout, _COMPILER.submit(_code, code_key, partial(translate, text))


def _code(key: str | None, make: Callable[[], bytes]) -> bytes:
    if key and (code := folder.read(key)):
        return code
    folder.log.info("Compiling a kernel")
    code = make()
    if key:
        folder.write(key, code)
    return code


def _encoded(kind: jax.ShapeDtypeStruct) -> dict[str, Any]:
    return {"": [kind.shape, kind.dtype.name, kind.weak_type]}


def _decoded(entry: dict[str, Any]) -> Any:
    if "" not in entry:
        return entry
    shape, dtype, is_weak = entry[""]
    return jax.ShapeDtypeStruct(tuple(shape), np.dtype(dtype), weak_type=is_weak)
