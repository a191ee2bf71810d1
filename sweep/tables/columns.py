"""Match the names in a table's header to a model's parameters."""

import re
from collections.abc import Iterable, Mapping

import numpy as np

from sweep.errors import InputError
from sweep.model.model import Model
from sweep.spelling import spelt_out


def match_columns(names: Iterable[str], model: Model) -> dict[str, str]:
    """The parameter, or element such as `m[0]`, that each column stands for.

    Letter case, spaces, underscores and Greek spelling may differ. An exact name comes first, so
    beside a column `x`, a column `X` is a label. So it is beside `Y`, as a GIS writes positions.
    `m_1` to `m_4` stand for the elements of `m` if they are all there.
    """
    names = list(names)
    parts = {name: re.fullmatch(r"([^\[]*)(\[.*\])?", name.strip(), re.DOTALL) for name in names}
    split = {name: (m[1].strip(), m[2] or "") for name, m in parts.items() if m}
    matches = {name: base + index for name, (base, index) in split.items() if base in model.params}
    exact = set(matches.values())
    for name, (base, index) in split.items():
        found = [key for key in model.params if _folded(key) == _folded(base)]
        found = [key for key in found if spelt_out(key) == spelt_out(base)] or found
        found = [key for key in found if key + index not in exact]
        if name in matches or not found or base in model.species:
            continue
        if len(found) > 1:
            raise InputError(
                f"The column {name!r} could be the parameter {found[0]!r} or {found[1]!r}. "
                "Spell it exactly."
            )
        if found[0] + index in matches.values():
            raise InputError(
                f"Two columns, one of them {name!r}, stand for the parameter {found[0] + index!r}. "
                "Rename or drop one."
            )
        matches[name] = found[0] + index
    if {"X", "Y"} <= set(names) and ("X" in matches) != ("Y" in matches):
        matches = {k: v for k, v in matches.items() if k not in ("X", "Y") or k == v}
    return matches | _arrays([name for name in names if name not in matches], matches, model)


def element_columns(names: Iterable[str], key: str, model: Model) -> dict[tuple[str, ...], str]:
    """The columns named like elements of the array `key`: m_1, m1, m.1, m(1), m_N1 or A_1_2."""
    rank = model.params[key].ndim
    species = "|".join(re.escape(spelt_out(each)) for each in model.species)
    index = rf"[\s_.,(]*([0-9]+|{species})"
    pattern = re.compile(re.escape(spelt_out(key)) + index * rank + r"[.)]?", re.IGNORECASE)
    free = (name for name in names if name not in model.species and name not in model.params)
    found = ((pattern.fullmatch(spelt_out(name)), name) for name in free if rank)
    return {match.groups(): name for match, name in found if match}


def _arrays(names: list[str], taken: Mapping[str, str], model: Model) -> dict[str, str]:
    """Only a whole set shows whether it counts from 0 or from 1."""
    matches: dict[str, str] = {}
    for key, value in model.params.items():
        if not 0 < value.size <= len(names) or key in {v.partition("[")[0] for v in taken.values()}:
            continue
        alike = [name for name in names if spelt_out(name).startswith(spelt_out(key))]
        found = element_columns(alike, key, model)
        spellings = [
            [str(at + base) for at in range(max(value.shape, default=0))] for base in (0, 1)
        ]
        for spelt in (*spellings, [spelt_out(each) for each in model.species]):
            if len(found) != value.size or max(value.shape) > len(spelt):
                continue
            places = {tuple(spelt[at] for at in index): index for index in np.ndindex(value.shape)}
            if places.keys() == found.keys():
                matches |= {
                    found[k]: f"{key}[{','.join(map(str, at))}]" for k, at in places.items()
                }
    return matches


def _folded(name: str) -> str:
    return re.sub(r"[\s_.-]", "", spelt_out(name)).casefold()
