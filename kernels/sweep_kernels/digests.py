"""Hashes of traced computations, the same in any process.

Stores keep these hashes. What is fed to them for plain arithmetic must therefore never change.
"""

import dataclasses
import hashlib
import inspect
import sys
from collections.abc import Iterable, Iterator
from functools import lru_cache, partial
from typing import Any

import jax
import numpy as np
from jax.extend import core

from sweep_kernels.jaxprs import CALLS, OPAQUE_PRIMITIVES, called, is_literal, opened

# A function of theirs is known by its name. That of a user may have been edited.
_LIBRARIES = ("builtins", "jax", "jaxlib", "numpy", "equinox", "lineax", "optimistix", "diffrax")

Pieces = Iterator[str | bytes | np.ndarray]


def digest(*values: Any) -> str:
    """A hash of the computations and of every constant in them, to look up compiled code by."""
    reading = Reading(*values)
    return reading.digest + reading.local


class Reading:
    """What traces, and any plain values beside them, show of themselves.

    Attributes:
        digest: A hash of all that is shown.
        outline: The same without `numbers`.
        numbers: The float64 constants, whose last bits may depend on the processor.
        local: A hash of the addresses of what is not shown, or else empty.
        opaque: Whether a result depends on code that is not shown, such as a callback.
        has_callbacks: Whether there is any, if only to print or to raise an error.
    """

    def __init__(self, *values: Any) -> None:
        self.opaque = self.has_callbacks = False
        self._unshown: list[str] = []
        self._within: list[int] = []
        pieces = list(self._pieces(values))
        self.numbers = [each for each in pieces if isinstance(each, np.ndarray)]
        self.digest = _hash(pieces)
        self.outline = _hash(each for each in pieces if not isinstance(each, np.ndarray))
        self.local = _hash(self._unshown) if self._unshown else ""

    def _pieces(self, value: Any) -> Pieces:
        if isinstance(value, core.Jaxpr) or hasattr(value, "jaxpr"):
            yield from self._jaxpr(*opened(value))
        elif isinstance(value, tuple | list):
            yield f"({len(value)}"
            for each in value:
                yield from self._pieces(each)
        elif isinstance(value, jax.core.Tracer):
            # Left over in a closure that a library has converted. Its value is an operand.
            yield _type_name(value.aval)
        elif hasattr(value, "__array__") and not isinstance(value, type):
            if jax.dtypes.issubdtype(value.dtype, jax.dtypes.prng_key):
                value = jax.random.key_data(value)
            array = np.asarray(value)
            yield f"{array.dtype}{array.shape}"
            yield array if array.dtype == np.float64 else array.tobytes()
        elif id(value) in self._within:
            yield "itself"
        else:
            self._within.append(id(value))
            yield from self._object(value)
            self._within.pop()

    def _object(self, value: Any) -> Pieces:
        """Its text, unless that holds an address or leaves something out."""
        if isinstance(value, jax.tree_util.PyTreeDef) and "CustomNode" in repr(value):
            yield from self._pieces([value.node_data(), value.children()])
        elif isinstance(value, dict):
            yield from self._pieces(list(value.items()))
        elif isinstance(value, set | frozenset):
            yield from self._pieces(sorted(value, key=repr))
        elif isinstance(value, partial):
            yield from self._pieces([value.func, value.args, value.keywords])
        elif hasattr(value, "in_avals") and hasattr(value, "pp_params"):  # a high-level primitive
            yield from self._pieces([type(value), value.pp_params()])
        elif isinstance(value, str) or not (_is_module(value) or " at 0x" in repr(value)):
            yield repr(value)
        else:
            named = value if hasattr(value, "__qualname__") else type(value)
            yield named.__qualname__
            if named is not value:
                yield from self._pieces(_fields(value))
            if not _is_known(named):
                self.opaque = True
                self._unshown.append(f"{id(named)} {value!r}")

    def _jaxpr(self, jaxpr: Any, consts: list[Any]) -> Pieces:
        numbers: dict[Any, int] = {}

        def variables(listed: Any) -> Pieces:
            for var in listed:
                yield _type_name(var.aval)
                if is_literal(var):
                    yield from self._pieces(np.asarray(var.val))
                else:
                    yield str(numbers.setdefault(var, len(numbers)))

        yield from self._pieces(consts)
        yield from variables([*jaxpr.constvars, *jaxpr.invars])
        for equation in jaxpr.eqns:
            if equation.primitive.name in CALLS:
                yield from self._pieces(called(equation))
            else:
                yield equation.primitive.name
                yield from self._pieces(sorted(self._shown(equation).items()))
            yield from variables([*equation.invars, *equation.outvars])
        yield from variables(jaxpr.outvars)

    def _shown(self, equation: Any) -> dict[str, Any]:
        """The equation's parameters, without its callback."""
        name, params = equation.primitive.name, dict(equation.params)
        callback = params.pop("callback", None)
        function = getattr(callback, "callback_func", callback)
        self.has_callbacks |= callback is not None
        if getattr(function, "__module__", None) == "equinox._errors":
            # It can only stop the computation, with one of these messages.
            self._unshown.append(repr(inspect.getclosurevars(function).nonlocals.get("msgs")))
            return params
        self.opaque |= name in OPAQUE_PRIMITIVES
        if callback is not None:
            self._unshown.append(f"{id(function)} {callback!r}")
        return params


def _is_known(code: Any) -> bool:
    """Whether a class or a function is a library's, and closes over nothing of the user's."""
    module = str(getattr(code, "__module__", ""))
    if module.partition(".")[0] not in _LIBRARIES or inspect.ismethod(code):
        return False
    is_global = getattr(sys.modules.get(module), code.__qualname__, None) is code
    return is_global or not getattr(code, "__closure__", None)


def _is_module(value: Any) -> bool:
    """Equinox prints the arrays in its modules as their shapes."""
    return dataclasses.is_dataclass(value) and any(
        kind.__module__.startswith("equinox") for kind in type(value).__mro__
    )


def _fields(value: Any) -> list[tuple[str, Any]]:
    slots = (name for kind in type(value).__mro__ for name in getattr(kind, "__slots__", ()))
    names = {*slots, *getattr(value, "__dict__", ())}
    return [(name, getattr(value, name, None)) for name in sorted(names) if name[:2] != "__"]


def _hash(pieces: Iterable[str | bytes | np.ndarray]) -> str:
    hasher = hashlib.sha256()
    for piece in pieces:
        if isinstance(piece, np.ndarray):
            piece = piece.tobytes()
        hasher.update(piece if isinstance(piece, bytes) else piece.encode())
        hasher.update(b"\0")
    return hasher.hexdigest()


@lru_cache(1024)
def _type_name(aval: Any) -> str:
    return aval.str_short()
