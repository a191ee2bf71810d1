"""Match the names in a table's header to a model's parameters."""

import re
from collections.abc import Iterable

from sweep.errors import InputError
from sweep.model.model import Model
from sweep.spelling import spelt_out


def match_columns(names: Iterable[str], model: Model) -> dict[str, str]:
    """The parameter, or element such as `m[0]`, that each column stands for.

    Letter case, spaces, underscores and Greek spelling may differ. An exact name comes first, so
    beside a column `x`, a column `X` is a label.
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
    return matches


def _folded(name: str) -> str:
    return re.sub(r"[\s_.-]", "", spelt_out(name)).casefold()
