"""Parameters: the `p` that a model receives, and the parts of it that can be swept."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from sweep.arguments import as_numbers
from sweep.errors import InputError, ModelError
from sweep.spelling import suggest


class _UnknownParameter(ModelError, AttributeError):
    """Also an AttributeError, so that `hasattr` and `getattr` with a default work on `p`."""


@jax.tree_util.register_pytree_node_class
class Params:
    """Read as `p.alpha` or `p["alpha"]`. It has no methods that could hide a parameter."""

    def __init__(self, values: Mapping[str, Any]) -> None:
        self.__dict__.update(values)

    def __getattr__(self, name: str) -> Any:
        raise _UnknownParameter(
            f"Unknown parameter {name!r} is read from p. {suggest(name, self.__dict__)}"
        )

    def __getitem__(self, name: str) -> Any:
        return self.__dict__[name] if name in self.__dict__ else self.__getattr__(name)

    def __setattr__(self, name: str, value: Any) -> None:
        raise ModelError(f"p.{name} cannot be assigned. Use a local variable instead.")

    def __iter__(self) -> Iterator[str]:
        return iter(self.__dict__)

    def __repr__(self) -> str:
        return f"Params({self.__dict__})"

    def tree_flatten(self) -> tuple[tuple[Any, ...], tuple[str, ...]]:
        return tuple(self.__dict__.values()), tuple(self.__dict__)

    @classmethod
    def tree_unflatten(cls, names: tuple[str, ...], values: Sequence[Any]) -> "Params":
        return cls(dict(zip(names, values, strict=True)))


class Target(NamedTuple):
    """What a swept value replaces: a whole parameter, or the element at `index`."""

    name: str
    index: tuple[int, ...] = ()  # type: ignore[assignment]


def parse_target(key: str, params: Mapping[str, np.ndarray], species: Sequence[str]) -> Target:
    """Read `"alpha"`, `"m[0]"`, `"m[N1]"` or `"a[0, 1]"`."""
    if key in params:
        return Target(key)
    match = re.fullmatch(r"\s*([^\[\]]+?)\s*\[([^\[\]]+)\]\s*", str(key))
    name = match[1] if match else key
    if match is None or name not in params:
        raise InputError(f"Unknown parameter {name!r}. {suggest(name, params)}")
    shape = params[name].shape
    words = [word.strip().strip("'\"") for word in match[2].split(",")]
    if len(words) != len(shape):
        raise InputError(
            f"{key!r} has {len(words)} indices, but {name!r} has shape {shape}. "
            f"Give one index per dimension, or {name!r} alone for all of it."
        )
    index = []
    for word, size in zip(words, shape, strict=True):
        if re.fullmatch(r"-?\d{1,9}", word) and -size <= int(word) < size:
            index.append(int(word) % size)
        elif word in species and size == len(species):
            index.append(list(species).index(word))
        else:
            raise InputError(
                f"{key!r}: {word!r} is no element of {name!r}, which has shape {shape}. "
                f"Count from 0 to {size - 1}, or name a species."
            )
    return Target(name, tuple(index))


def already_driven(key: str) -> InputError:
    return InputError(
        f"{key!r} follows a record, so it cannot be swept, fixed or driven again. To shift or "
        "scale it, give the model a parameter for that, or give drive a record for each scenario."
    )


def override(
    params: Mapping[str, np.ndarray], changes: Mapping[str, Any] | None, species: Sequence[str]
) -> dict[str, np.ndarray]:
    """`params` with checked changes. One number fills a whole array parameter."""
    if changes is not None and not isinstance(changes, Mapping):
        raise InputError("params must be a mapping from name to value, like {'alpha': 0.6}.")
    merged = dict(params)
    for key, given in (changes or {}).items():
        name, index = parse_target(key, params, species)
        value = as_numbers(given, f"Parameter {key!r}")
        updated = merged[name].copy()
        if value.shape not in ((), updated[index].shape):
            raise InputError(
                f"Parameter {key!r} has shape {updated[index].shape}, but the value given has "
                f"shape {value.shape}. Match the shape, or put the values in `over` to sweep them."
            )
        updated[index] = value
        updated.flags.writeable = False
        merged[name] = updated
    return merged


def bind(fixed: Mapping[str, Any], targets: Sequence[Target], values: Sequence[Any]) -> Params:
    """The `p` of one point: `fixed`, with each target set to its value. Traceable."""
    bound = dict(fixed)
    for (name, index), value in _whole_first(targets, values):
        shape = jnp.shape(bound[name])
        if index:
            chosen = np.zeros(shape, bool)
            chosen[index] = True
            bound[name] = jnp.where(chosen, value, bound[name])
        else:
            bound[name] = jnp.broadcast_to(value, shape)
    return Params(bound)


class Packing:
    """Every parameter of a model as one vector, `theta`: each flattened, in order."""

    def __init__(self, params: Mapping[str, np.ndarray]) -> None:
        self._positions, self.labels = {}, list[str]()
        for name, value in params.items():
            self._positions[name] = len(self.labels) + np.arange(value.size).reshape(value.shape)
            for index in np.ndindex(value.shape):
                self.labels.append(f"{name}[{', '.join(map(str, index))}]" if index else name)

    def positions(self, target: Target) -> np.ndarray:
        return np.ravel(self._positions[target.name][target.index])

    def pack(
        self,
        fixed: Mapping[str, np.ndarray],
        targets: Sequence[Target],
        values: Sequence[np.ndarray],
        count: int,
    ) -> np.ndarray:
        """`theta` at `count` points, as `bind` would give them."""
        theta = np.empty((count, len(self.labels)))
        theta[:] = np.concatenate([np.zeros(0), *(np.ravel(fixed[key]) for key in self._positions)])
        for target, value in _whole_first(targets, values):
            theta[:, self.positions(target)] = value.reshape(count, math.prod(value.shape[1:]))
        return theta

    def unpack(self, theta: Any) -> dict[str, Any]:
        """The parameters by name, from one `theta` or rows of them. Traceable."""
        values, start = {}, 0
        for name, place in self._positions.items():
            part = theta[..., start : start + place.size]
            values[name], start = (
                part.reshape((*theta.shape[:-1], *place.shape)),
                start + place.size,
            )
        return values


def _whole_first(targets: Sequence[Target], values: Sequence[Any]) -> list[tuple[Target, Any]]:
    """So that a swept element takes the place of its swept array's."""
    return sorted(zip(targets, values, strict=True), key=lambda pair: len(pair[0].index))
