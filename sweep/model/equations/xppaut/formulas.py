"""XPPAUT's formulas: its precedence, its functions, and names in any letter case."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, ClassVar

import numpy as np

from sweep.model.equations.expressions import COMPARISONS, Node, Parser
from sweep.model.equations.scope import Arguments, Definition, Scope, UnknownUntilCalled
from sweep.model.equations.tokens import Token
from sweep.model.equations.xppaut.tables import Table, between_points, look_up
from sweep.spelling import plain

_UNSUPPORTED = {
    **dict.fromkeys(("delay", "del_shft"), "Delays"),
    **dict.fromkeys(("ran", "normal", "poisson"), "Noise and random numbers"),
    **dict.fromkeys(("besselj", "bessely", "besseli"), "Bessel functions"),
    **dict.fromkeys(("ishift", "set", "hom_bcs"), "Special functions"),
}
_SAME = (
    *("sin", "cos", "tan", "asin", "acos", "atan", "atan2", "sinh", "cosh", "tanh", "exp"),
    *("log", "log10", "sqrt", "abs", "sign", "heav", "ceil", "min", "max", "erf", "erfc", "lgamma"),
)
_INDEX = "i'"
_PLACE = "x'"  # the argument of a table


class XppParser(Parser):
    """Comparisons bind as tightly as ^, & as *, and | as +. All of them group from the left."""

    levels: ClassVar[dict[str, int]] = {
        "+": 5,
        "-": 5,
        "|": 5,
        "*": 6,
        "/": 6,
        "&": 6,
        "^": 7,
        **dict.fromkeys(COMPARISONS, 7),
    }

    def right_of(self, sign: Token) -> Node:
        if self.levels[sign.kind] == 7 and self.next.kind in ("-", "+"):
            # XPPAUT refuses a^-b. It can only mean a^(-b), so the sign takes just one operand.
            token = self.take()
            inner = self.nested(token, 8)
            return Node("negative", token, (inner,)) if token.kind == "-" else inner
        return self.formula(self.levels[sign.kind] + 1)

    def check(self, chain: Node) -> None:
        if all(sign.kind not in ("&", "|") for sign in chain.signs):
            self._warn_of_bare_comparison(chain)

    def operand(self) -> Node:
        node = super().operand()
        if node.kind == "negative":
            self._warn_of_bare_comparison(node)
        return node

    def _warn_of_bare_comparison(self, node: Node) -> None:
        for operand in node.operands:
            for sign in operand.signs:
                if sign.kind in COMPARISONS:
                    sign.warn(
                        f"XPPAUT does {sign.text} before + - * and /, so it reads a-b{sign.text}c "
                        f"as a-(b{sign.text}c), and so does this model. If you meant otherwise, "
                        "put each side in brackets."
                    )

    def named(self, name: Token) -> Node:
        word = name.text.lower()
        if word in _UNSUPPORTED and self.next.kind == "(":
            raise name.error(f"{_UNSUPPORTED[word]} ({word}) are not supported.")
        if word == "not":
            return Node("not", name, (self.nested(name, self.levels["^"]),))
        if word == "if":
            parts = (*self._part(name, 1), *self._after("then"), *self._after("else"))
            return Node("if", name, parts)
        if word == "sum" and self.next.kind == "(":
            return Node("sum", name, (*self._part(name, 2), *self._after("of")))
        if word == "i" and self.accept("'"):
            return Node("name", name._replace(text=_INDEX))
        return super().named(name)

    def _after(self, word: str) -> tuple[Node, ...]:
        token = self.take()
        if token.text.lower() != word:
            raise token.error(
                f"{word!r} is needed here, as in if(a)then(b)else(c) and sum(0,9)of(i')."
            )
        return self._part(token, 1)

    def _part(self, word: Token, count: int) -> tuple[Node, ...]:
        parts = self.bracketed(")") if self.next.kind == "(" else ()
        if len(parts) != count:
            raise word.error(f"{word.text!r} is followed by {count} formula(s) in brackets.")
        return parts


class XppScope(Scope):
    """Adds tables, `sum`, and `shift`, which counts along names of one kind in the file's order.

    A name that is both a species and a parameter is a parameter that events change.
    """

    functions: ClassVar[Mapping[str, str]] = {
        **{name: name for name in _SAME},
        "ln": "log",
        "flr": "floor",
        "mod": "xppaut_mod",
    }
    how_to_define: ClassVar[str] = "Declare a new parameter with par."

    def __init__(
        self,
        species: Sequence[str],
        params: Mapping[str, Any],
        helpers: Iterable[Definition],
        rows: Iterable[Sequence[str]],
        tables: Sequence[Table] = (),
    ) -> None:
        # As functions of one argument, tables are put in order and checked with the helpers.
        calls = [
            Definition(each.name, _lookup_in(each), (each.name._replace(text=_PLACE),))
            for each in tables
        ]
        super().__init__(species, params, [*helpers, *calls])
        self._tables = {self.key(each.name.text): each for each in tables}
        self._places = {self.key(name): (row, k) for row in rows for k, name in enumerate(row)}
        self._at_start: dict[int, int] = {}
        for index, name in enumerate(species):
            if name in params:
                state = self.program.add("state", (), index)
                self._at_start[state] = self._steps[self.key(name)]
                self._steps[self.key(name)] = state

    def at_start(self, step: int) -> int:
        return self.program.replaced(step, self._at_start) if self._at_start else step

    @contextmanager
    def having(self, steps: Mapping[str, int]) -> Iterator[None]:
        """Let some names stand for other steps. Fixed quantities do not follow them."""
        before = self._steps
        self._steps = before | {self.key(name): step for name, step in steps.items()}
        try:
            yield
        finally:
            self._steps = before

    @staticmethod
    def key(name: str) -> str:
        return plain(name).lower()

    def helpers_in(self, definition: Definition) -> list[str]:
        used = super().helpers_in(definition)
        own = self.key(definition.name.text)
        for node in definition.formula.walk():
            if node.kind == "call" and self.key(node.token.text) == "shift":
                # It may reach any later name of the row, up to the one being defined.
                row, first = self._places.get(self.key(node.operands[0].token.text), ((), 0))
                for key in map(self.key, row[first:]):
                    if key == own or key not in self.helpers or definition.arguments:
                        break
                    used.append(key)
        return used

    def _is_euler(self, node: Node, arguments: Arguments) -> bool:
        return False

    def _table(self, node: Node, arguments: Arguments) -> int:
        key, program, x = self.key(node.token.text), self.program, arguments[_PLACE]
        table = self._tables[key]
        if table.values is not None:
            return look_up(table, table.values, x, program)
        # XPPAUT fills the table before it integrates, so no event changes it.
        formula = program.number(self.at_start(self.lower(node.operands[0], {})))
        if program.reads(formula, "state"):
            raise node.token.error("A table's formula may use t and parameters, but no variable.")
        if program.reads(formula, "parameter"):
            return between_points(table, formula, self.time, x, program)
        unshifted = program.replaced(formula, {self.time: program.add("time")})
        with np.errstate(all="ignore"):
            values = program.extract([unshifted]).tabulated(table.knots.points)
        if not np.isfinite(values).all():
            point = table.knots.points[~np.isfinite(values)][0]
            raise node.token.error(f"This table's formula has no finite value at t = {point:g}.")
        self._tables[key] = table._replace(values=values)
        return look_up(table, values, x, program)

    def _sum(self, node: Node, arguments: Arguments) -> int:
        first, last = (self._whole(each, arguments) for each in node.operands[:2])
        total = self.program.constant(0)
        for index in range(first, last + 1):
            term = self.lower(node.operands[2], {**arguments, _INDEX: self.program.constant(index)})
            total = term if index == first else self.program.apply("+", total, term)
        return total

    def _not_a_function(self, node: Node, arguments: Arguments) -> int:
        if self.key(node.token.text) != "shift":
            return super()._not_a_function(node, arguments)
        base = node.operands[0]
        key = self.key(base.token.text)
        if len(node.operands) != 2 or base.kind != "name" or key not in self._places:
            raise node.token.error("shift takes a declared name and a number, like shift(u0,2).")
        row, place = self._places[key]
        place += self._whole(node.operands[1], arguments)
        if not 0 <= place < len(row) or self.key(row[place]) not in self._steps:
            raise node.token.error(f"This shift leaves the names declared with {base.token.text}.")
        return self._steps[self.key(row[place])]

    def _whole(self, node: Node, arguments: Arguments) -> int:
        step = self.lower(node, arguments)
        value = self.program.value(step)
        if value is None and self.program.extract([step]).reads("argument"):
            raise UnknownUntilCalled
        if value is None:
            raise node.token.error(
                "The limits of sum and the offset of shift must be fixed. Declare what they use "
                "with number, not par."
            )
        return int(value)


def _lookup_in(table: Table) -> Node:
    return Node("table", table.name, () if table.formula is None else (table.formula,))
