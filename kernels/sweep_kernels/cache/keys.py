"""A hash of all that a function can reach, found without calling it.

It follows closures, partials and attributes, and takes in the functions and constants of our own
modules as they are in memory. It never guesses: a user's code, or an object whose state it cannot
see, is `Unsure`.
"""

import dataclasses
import hashlib
import inspect
import marshal
import sys
import weakref
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from enum import Enum
from functools import cache, cached_property, partial
from itertools import chain
from types import FunctionType, MethodType, ModuleType
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.extend import core

from sweep_kernels import jaxprs
from sweep_kernels.cache import folder
from sweep_kernels.digests import Reading

OWN = ("sweep_kernels", "sweep")
# Their code is known by their versions.
LIBRARIES = ("jax", "jaxlib", "numpy", "llvmlite", "equinox", "lineax", "optimistix", "diffrax")
_TRUSTED = frozenset({*OWN, *LIBRARIES, "builtins", "math", "_operator"})
_PLAIN = frozenset({type(None), type(...), bool, int, float, complex, str, bytes, range})
# A tangent through the Jacobian of a sliding flow is a third derivative.
_MOST_DERIVATIVES = 3


class _Module(NamedTuple):
    key: str
    imported: set[str]
    holders: list[Mapping[Any, Any]]
    ids: list[list[int]]
    held: list[list[Any]]  # so that their ids are not used again


_modules: dict[str, _Module] = {}
_traces: weakref.WeakKeyDictionary[Any, str] = weakref.WeakKeyDictionary()


class Unsure(Exception):
    """Two things that compile differently might get the same key."""


class Keyed(ABC):
    """An object that is known by something else than its attributes, such as a trace."""

    @abstractmethod
    def known_by(self, afresh: bool) -> Any:
        """With `afresh`, as it is now, and not as it was remembered."""


def key_if_sure(values: Callable[[], tuple[Any, ...]], afresh: bool = False) -> str | None:
    """None also if the cache is off."""
    try:
        return key_of(*values(), afresh=afresh) if folder.place() else None
    except Exception as reason:  # `Unsure`, as a rule. A fault of the model's will come up again.
        folder.log.info("Not kept, because of %s", reason)
        return None


def key_of(*values: Any, afresh: bool = False) -> str:
    try:
        walk = _Walk(afresh)
        keys, waiting = {"": walk.key(values)}, walk.modules
        while waiting:
            name = waiting.pop()
            keys[name], imported = _module_key(name)
            waiting |= imported - keys.keys()
    except RecursionError:
        raise Unsure("a structure that is too deep") from None
    return _hash(f"{name} {key}" for name, key in sorted(keys.items()))


class _Walk:
    """`modules` gathers those of ours whose code it meets."""

    def __init__(self, afresh: bool = False, in_module: bool = False) -> None:
        # Beside its constants a module holds tools, such as locks, which shape no code.
        self._afresh, self._in_module = afresh, in_module
        self._words: list[str] = []
        # The objects are held, so that no two of them have the same id.
        self._seen: dict[int, tuple[int, Any]] = {}
        self.modules: set[str] = set()

    def key(self, values: Any) -> str:
        self._add(values)
        return _hash(self._words)

    def _add(self, value: Any) -> None:
        kind, say = type(value), self._words.append
        if kind in _PLAIN:
            say(repr(value))
        elif kind is tuple or kind is list:
            say(f"{kind.__name__} {len(value)}")
            if _PLAIN.issuperset(map(type, value)):
                say(repr(value))
            else:
                for each in value:
                    self._add(each)
        elif kind is jax.ShapeDtypeStruct or kind is jax.core.ShapedArray:
            say(f"type {value.dtype} {value.shape} {value.weak_type}")
        elif isinstance(value, np.dtype):
            say(repr(value))
        elif id(value) in self._seen:
            say(f"seen {self._seen[id(value)][0]}")
        else:
            self._seen[id(value)] = len(self._seen), value
            self._code(value) if callable(value) else self._data(value)

    def _code(self, value: Any) -> None:
        if isinstance(value, FunctionType):
            self._name(value.__globals__.get("__name__"), value.__qualname__)
            # Later versions of the format also record what happens to be shared in memory.
            self._words.append(hashlib.sha256(marshal.dumps(value.__code__, 2)).hexdigest())
            cells = [_contents(cell) for cell in value.__closure__ or ()]
            self._add((value.__defaults__, value.__kwdefaults__, *cells))
        elif isinstance(value, type):
            self._name(value.__module__, value.__qualname__)
            if "<locals>" in value.__qualname__ and not self._in_module:
                raise Unsure(f"the local class {value.__qualname__}")
        elif isinstance(value, MethodType):
            self._add(("method", value.__func__, value.__self__))
        elif type(value) is partial:
            self._add(("partial", value.func, value.args, value.keywords))
        elif name := _global_name(value):
            self._name(*name)
            if name[0].partition(".")[0] in OWN:
                self._add(getattr(value, "__wrapped__", None))
        else:
            self._data(value)

    def _data(self, value: Any) -> None:
        kind = type(value)
        if isinstance(value, Keyed):
            self._add((kind, value.known_by(self._afresh)))
        elif isinstance(value, ModuleType):
            self._name(value.__name__, "")
        elif isinstance(value, core.ClosedJaxpr | core.Jaxpr):
            if value not in _traces:
                _traces[value] = _trace_key(value, _MOST_DERIVATIVES)
            self._words.append(_traces[value])
        elif isinstance(value, np.ndarray | np.generic | jax.Array):
            self._array(value)
        elif isinstance(value, Enum):
            self._add((kind, value.name, value.value))
        elif kind is dict:
            # A module may have filled it from a set, whose order differs between processes.
            names = sorted(value, key=repr) if self._in_module else list(value)
            self._add(("dict", names, [value[name] for name in names]))
        elif kind is set or kind is frozenset:
            self._add(("set", *sorted(value, key=repr)))
        elif kind is slice:
            self._add(("slice", value.start, value.stop, value.step))
        elif isinstance(value, tuple) and not hasattr(value, "__dict__"):
            self._add((kind, *value))
        elif dataclasses.is_dataclass(value) or _is_plain_object(kind):
            self._add((kind, _attributes(value)))
        else:
            self._add(kind)
            if not self._in_module:
                raise Unsure(f"an object of the type {kind.__qualname__}")

    def _array(self, value: Any) -> None:
        if isinstance(value, jax.core.Tracer) or not np.isdtype(_dtype(value), ("bool", "numeric")):
            raise Unsure(f"an array of {value.dtype}")
        digest = hashlib.sha256(np.asarray(value).tobytes()).hexdigest()
        is_weak = getattr(value, "weak_type", False)
        self._add((type(value), value.dtype, value.shape, is_weak, digest))

    def _name(self, module: Any, name: str) -> None:
        package = str(module).partition(".")[0]
        if package not in _TRUSTED and not (self._in_module and _is_installed(str(module))):
            raise Unsure(f"{module}.{name}")
        self._words.append(f"{module} {name}")
        if package in OWN:
            self.modules.add(module)


def _module_key(name: str) -> tuple[str, set[str]]:
    """Of its code and constants, which may have been patched. With our modules that it uses."""
    if name not in sys.modules:
        raise Unsure(f"the module {name}")
    known = _modules.get(name)
    if known is None or _held_by(known.holders) != known.ids:
        module, walk = sys.modules[name], _Walk(in_module=True)
        holders: list[Mapping[Any, Any]] = [vars(module)]
        key = walk.key(_definitions(module, holders))
        held = [list(each.values()) for each in holders]
        known = _modules[name] = _Module(key, walk.modules, holders, _held_by(holders), held)
    return known.key, known.imported


def _held_by(holders: list[Mapping[Any, Any]]) -> list[list[int]]:
    return [list(map(id, list(each.values()))) for each in holders]


def _definitions(owner: Any, holders: list[Mapping[Any, Any]]) -> dict[str, Any]:
    """Those of a module or a class. `holders` gains the mappings in which they can be replaced."""
    found = {}
    for name, value in list(vars(owner).items()):
        if isinstance(value, ModuleType) and value.__name__ == f"{owner.__name__}.{name}":
            continue  # it is there only once it has been imported
        for wrapped in ("__func__", "fget", "func") if isinstance(owner, type) else ():
            value = value if callable(value) else getattr(value, wrapped, value)
        if isinstance(value, type) and value.__module__ == owner.__name__:
            holders.append(vars(value))
            found[name] = _definitions(value, holders)
        elif name.isupper() or callable(value) or isinstance(value, ModuleType):
            holders += [value] * isinstance(value, dict)
            found[name] = value
    return found


def _trace_key(closed: Any, derivatives: int) -> str:
    """With the model's own rules for its derivatives, which its trace does not show."""
    reading = Reading(closed)
    if reading.local or reading.opaque:
        raise Unsure("a trace that calls code which it does not show")
    keys, equations = [reading.digest], _equations(jaxprs.opened(closed)[0])
    for primitive in {each.primitive for each in equations}:
        if not _is_trusted(primitive):
            raise Unsure(f"the primitive {primitive.name}")
    for equation in equations if derivatives else ():
        if _may_have_own_rules(equation):
            keys.append(_trace_key(_derivative(equation), derivatives - 1))
    return _hash(keys)


def _may_have_own_rules(equation: Any) -> bool:
    if equation.primitive.name.startswith("call_hi"):
        # A high-level primitive, of which those of jax.numpy hold no function.
        return not type(equation.params.get("_prim")).__module__.startswith("jax._src.numpy.")
    return equation.primitive.name.startswith("custom")


def _equations(jaxpr: Any) -> list[Any]:
    """Those of a function that is called in many places come once."""
    found = {}
    for equation in jaxpr.eqns:
        found[id(equation)] = equation
        for inner in core.jaxprs_in_params(equation.params):
            found.update((id(each), each) for each in _equations(inner))
    return list(found.values())


@cache
def _is_trusted(primitive: Any) -> bool:
    """A trace shows only the name of a primitive, and a user can define one."""
    others = (each for name, each in sys.modules.copy().items() if name.split(".")[0] in _TRUSTED)
    modules = chain([core.primitives], others)
    return any(value is primitive for each in modules for value in list(vars(each).values()))


def _derivative(equation: Any) -> Any:
    if equation.primitive.name != "custom_jvp_call":
        raise Unsure(f"the rules of {equation.primitive.name}")
    types, fixed = [var.aval for var in equation.invars], equation.params.get("num_consts", 0)
    moved = [i for i, kind in enumerate(types) if i >= fixed and kind.dtype.kind == "f"]

    def slope(operands: list[Any], tangents: list[Any]) -> Any:
        def call(values: list[Any]) -> list[Any]:
            given = dict(enumerate(operands)) | dict(zip(moved, values, strict=True))
            return jaxprs.bind(equation, list(given.values()))

        return jax.jvp(call, ([operands[i] for i in moved],), (tangents,))

    try:
        return jaxprs.trace(slope, types, [types[i] for i in moved])
    except Exception as error:  # whatever a user's rule raises, at an order that may never be used
        raise Unsure(f"a rule for a derivative that raises {error!r:.200}") from None


def _hash(words: Iterable[str]) -> str:
    return hashlib.sha256("\0".join(words).encode(errors="backslashreplace")).hexdigest()


def _contents(cell: Any) -> list[Any]:
    try:
        return [cell.cell_contents]
    except ValueError:  # a variable that was never set
        return []


def _dtype(array: Any) -> np.dtype:
    return array.dtype if isinstance(array.dtype, np.dtype) else np.dtype(object)


def _global_name(value: Any) -> tuple[str, str] | None:
    module, name = getattr(value, "__module__", None), getattr(value, "__name__", None)
    if not isinstance(module, str) or not isinstance(name, str):
        return None
    return (module, name) if getattr(sys.modules.get(module), name, None) is value else None


def _is_installed(module: str) -> bool:
    """Whether what one of our modules holds is a third party's, and so not a user's patch."""
    path = getattr(sys.modules.get(module), "__file__", None) or ""
    is_standard = module.partition(".")[0] in sys.stdlib_module_names - {"unittest"}
    return is_standard or "site-packages" in path or "dist-packages" in path


def _is_plain_object(kind: type) -> bool:
    """Whether it is a class of ours whose attributes are all its state."""
    bases = [base for base in kind.__mro__ if base.__module__ not in ("abc", "typing")]
    return all(base.__module__.partition(".")[0] in OWN for base in bases[:-1]) and len(bases) > 1


def _attributes(value: Any) -> dict[str, Any]:
    """Without those that are worked out from the others when first asked for."""
    kind = type(value)
    slots = [name for base in kind.__mro__ for name in vars(base).get("__slots__", ())]
    return {
        name: getattr(value, name, None)
        for name in sorted({*slots, *getattr(value, "__dict__", ())} - {"__weakref__", "__dict__"})
        if not isinstance(inspect.getattr_static(kind, name, None), cached_property)
    }
