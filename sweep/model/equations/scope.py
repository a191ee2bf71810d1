"""Resolve the names in formulas, and turn the formulas into a program."""

import math
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from functools import reduce
from graphlib import CycleError, TopologicalSorter
from typing import Any, ClassVar, NamedTuple

import numpy as np

from sweep.errors import InputError
from sweep.model.equations.expressions import LOOKUPS, Node
from sweep.model.equations.lookups import Lookup
from sweep.model.equations.operations import FUNCTIONS, OPERATIONS
from sweep.model.equations.program import Formulas, Program
from sweep.model.equations.tokens import Token, number_value
from sweep.model.params import parse_target
from sweep.spelling import plain, spelt_out, suggest
from sweep_kernels.switches.tables import Knots

MOST_OPERATIONS = 100_000
MOST_SPECIES = 2_000
_DEEPEST = 200  # of a formula with its functions written out; well inside Python's own stack

Arguments = Mapping[str, int]


class Definition(NamedTuple):
    """A named formula. With `arguments`, a function."""

    name: Token
    formula: Node
    arguments: tuple[Token, ...] = ()


class UnknownUntilCalled(Exception):
    """A function cannot be checked further without the values of its arguments."""


class Scope:
    """The species, parameters and helper definitions that formulas may name."""

    functions: ClassVar[Mapping[str, str]] = FUNCTIONS
    how_to_define: ClassVar[str] = "Give a new parameter a value in params, or as name = value."

    def __init__(
        self,
        species: Sequence[str] = (),
        params: Mapping[str, Any] | None = None,
        helpers: Iterable[Definition] = (),
    ) -> None:
        self.program = Program()
        self.species = tuple(species)
        self.params: dict[str, Any] = {}
        self.helpers = {self.key(each.name.text): each for each in helpers}
        self.time = self.program.add("time")
        self._work = self._depth = 0
        self._arrays: dict[str, str] = {}
        self._steps = {self.key(name): self.program.add("state", (), index)
                       for index, name in enumerate(self.species)}  # fmt: skip
        self._add(params or {})

    def declare(self, params: Mapping[str, Any]) -> None:
        """Add parameters for formulas that come later. A name that is in use keeps its meaning."""
        self._add({name: params[name] for name in params if self.find(name) not in self._keys})

    def _add(self, params: Mapping[str, Any]) -> None:
        self.params |= params
        for name, value in params.items():
            if np.ndim(value):
                self._arrays[self.key(name)] = name
            else:
                self._steps[self.key(name)] = self.program.add("parameter", (), (name, ()))
        self._keys = {*self._steps, *self._arrays, *self.helpers}
        self._spelt = {spelt_out(key): key for key in sorted(self._keys)}

    @staticmethod
    def key(name: str) -> str:
        """What two spellings of one name have in common."""
        return plain(name)

    def resolve_helpers(self) -> "Scope":
        """Check every helper, each after those that it uses."""
        uses = {key: self.helpers_in(each) for key, each in self.helpers.items()}
        try:
            order = list(TopologicalSorter(uses).static_order())
        except CycleError as error:
            circle = [self.helpers[key].name for key in reversed(error.args[1])]
            path = " -> ".join(token.text for token in circle[:12])
            name = circle[0].text
            state = "" if "(" in name else f", or write {name}' = ... if it is a state"
            raise circle[0].error(
                f"{name!r} is defined by itself ({path}). Break the circle{state}."
            ) from None
        for key in order:
            _, formula, arguments = self.helpers[key]
            unknowns = {
                self.key(each.text): self.program.add("argument", (), number)
                for number, each in enumerate(arguments)
            }
            with suppress(UnknownUntilCalled):
                step = self.lower(formula, unknowns)
                if not arguments:
                    self._steps[key] = step
        return self

    def helpers_in(self, definition: Definition) -> list[str]:
        own = {self.key(each.text) for each in definition.arguments}
        keys = [
            self.find(node.token.text)
            for node in definition.formula.walk()
            if node.kind in ("name", "call")
            and not (node.kind == "name" and self.key(node.token.text) in own)
            and not (node.kind == "call" and self._built_in(node.token))
        ]
        return [key for key in keys if key in self.helpers]

    def find(self, name: str) -> str:
        """The key of `name`. A Greek letter and its Latin name stand in for each other."""
        key = self.key(name)
        return key if key in self._keys else self._spelt.get(spelt_out(key), spelt_out(key))

    def formulas(self, nodes: Iterable[Node]) -> Formulas:
        return self.program.extract([self.lower(node, {}) for node in nodes])

    def start(self, nodes: Sequence[Node]) -> Any:
        """A start from one formula per species: numbers, or else a function of `p`."""
        self._work = 0
        formulas = self.program.extract([self.unchanging(node, "A start") for node in nodes])
        return formulas.start if formulas.reads("parameter") else formulas.evaluate(0, (), {})

    def unchanging(self, node: Node, what: str) -> int:
        """The step for a formula of the parameters."""
        step = self.at_start(self.lower(node, {}))
        if self.program.reads(step, "state", "time"):
            raise node.token.error(f"{what} may depend on parameters, not on species or time.")
        return step

    def array_named(self, node: Node) -> str | None:
        """The array parameter that a formula consists of, if it does."""
        return self._arrays.get(self.find(node.token.text)) if node.kind == "name" else None

    def at_start(self, step: int) -> int:
        """`step` before any event has changed a parameter, which those of XPPAUT can."""
        return step

    def lower(self, node: Node, arguments: Arguments) -> int:
        """The step that computes `node`."""
        self._work += 1
        if self._work > MOST_OPERATIONS or self._depth > _DEEPEST:
            raise node.token.error(
                f"With its functions written out, the model is past the limit of "
                f"{MOST_OPERATIONS:,} operations or {_DEEPEST} levels. Write it as a JAX function."
            )
        self._depth += 1
        try:
            return getattr(self, f"_{node.kind}")(node, arguments)
        except FloatingPointError:
            raise node.token.error("This has no finite value. Check the numbers.") from None
        finally:
            self._depth -= 1

    def _number(self, node: Node, arguments: Arguments) -> int:
        return self.program.constant(number_value(node.token.text))

    def _negative(self, node: Node, arguments: Arguments) -> int:
        return self.program.apply(node.kind, self.lower(node.operands[0], arguments))

    _not = _negative

    def _chain(self, node: Node, arguments: Arguments) -> int:
        first, *rest = node.operands
        if rest and node.token.kind == "^" and self._is_euler(first, arguments):
            return self.program.apply("exp", self.lower(rest[0], arguments))
        step = self.lower(first, arguments)
        for sign, operand in zip(node.signs, rest, strict=True):
            step = self.program.apply(sign.kind, step, self.lower(operand, arguments))
        return step

    def _is_euler(self, node: Node, arguments: Arguments) -> bool:
        # Only as the base of a power: a forgotten efficiency e must not become 2.718.
        return (node.kind, node.token.text) == ("name", "e") and not (
            "e" in self._keys or "e" in arguments
        )

    def _name(self, node: Node, arguments: Arguments) -> int:
        name = node.token.text
        if self.key(name) in arguments:
            return arguments[self.key(name)]
        key = self.find(name)
        if key in self._steps:
            return self._steps[key]
        if key == "t":
            return self.time
        if key == "pi":
            return self.program.constant(math.pi)
        if key in self._arrays:
            raise node.token.error(f"{name!r} is an array. Name one element, like {name}[0].")
        if key in self.helpers:
            raise node.token.error(f"{name!r} is a function. Call it, like {name}(...).")
        helpers = [each.name.text for each in self.helpers.values() if "(" not in each.name.text]
        known = [*arguments, *self.species, *self.params, *helpers]
        if not known:
            raise node.token.error(f"{name!r} is not a number.")
        pairs = (f"{name[:cut]}*{name[cut:]}" for cut in range(1, min(len(name), 40))
                 if name[:cut] in known and name[cut:] in known)  # fmt: skip
        product = next((f"For a product, write {pair}. " for pair in pairs), "")
        raise node.token.error(
            f"Unknown name {name!r:.60}. {product}{suggest(name[:60], known)} {self.how_to_define}"
        )

    def _index(self, node: Node, arguments: Arguments) -> int:
        name = self._arrays.get(self.find(node.token.text))
        if name is None:
            self._name(node, arguments)
            raise node.token.error(f"{node.token.text!r} is one number, and has no elements.")
        if any(each.kind not in ("number", "name") for each in node.operands):
            raise node.token.error("An index must be a whole number from 0, or a species.")
        key = f"{name}[{', '.join(each.token.text for each in node.operands)}]"
        try:
            target = parse_target(key, {name: np.asarray(self.params[name])}, self.species)
        except InputError as error:
            raise node.token.error(str(error)) from None
        return self.program.add("parameter", (), tuple(target))

    def _built_in(self, name: Token) -> str | None:
        helper = self.helpers.get(self.find(name.text))
        return None if helper and helper.arguments else self.functions.get(self.key(name.text))

    def _call(self, node: Node, arguments: Arguments) -> int:
        token, count = node.token, len(node.operands)
        operation, helper = self._built_in(token), self.helpers.get(self.find(token.text))
        if operation is None and not (helper and helper.arguments):
            if token.text in LOOKUPS and count > 1:
                return self._lookup(node, arguments)
            return self._not_a_function(node, arguments)
        wanted = (
            OPERATIONS[operation].arity if operation else len(helper.arguments if helper else ())
        )
        if count != wanted and not (operation in ("min", "max") and count > wanted):
            raise token.error(f"{token.text} takes {wanted} argument(s), but is given {count}.")
        if operation == "where":
            return self._if(node, arguments)
        steps = [self.lower(operand, arguments) for operand in node.operands]
        if operation is None:
            assert helper is not None
            keys = [self.key(each.text) for each in helper.arguments]
            return self.lower(helper.formula, dict(zip(keys, steps, strict=True)))
        if count > wanted:
            return reduce(lambda a, b: self.program.apply(operation, a, b), steps)
        return self.program.apply(operation, *steps)

    def _lookup(self, node: Node, arguments: Arguments) -> int:
        word, program = node.token.text, self.program
        form = f"Write it like {word}(t, [0, 5, 10], [1, 3, 2]): the points, and then their values."
        if len(node.operands) != 3 or node.operands[1].kind != "list":
            raise node.token.error(f"{word} takes a formula and two lists. {form}")
        x, listed, given = node.operands
        points = [program.value(self.lower(each, arguments)) for each in listed.operands]
        if None in points or len(points) < 2 or not (np.diff(np.array(points)) > 0).all():
            raise listed.token.error("The points must be two or more plain numbers, rising.")
        if given.kind == "list":
            steps = [self.lower(each, arguments) for each in given.operands]
        elif (array := self.array_named(given)) and np.ndim(self.params[array]) == 1:
            places = range(len(self.params[array]))
            steps = [program.add("parameter", (), (array, (place,))) for place in places]
        else:
            raise given.token.error(
                f"The values must be a list, or a parameter that is one. {form}"
            )
        if len(steps) != len(points):
            raise given.token.error(f"There are {len(points)} points, but {len(steps)} values.")
        values = [program.value(step) for step in steps]
        fixed = None if None in values else np.array(values)
        table = Lookup(Knots.of(points), fixed, hold=word == "held")
        return program.look_up(table, self.lower(x, arguments), *steps * (fixed is None))

    def _list(self, node: Node, arguments: Arguments) -> int:
        raise node.token.error("One number is needed here, not a list.")

    def _not_a_function(self, node: Node, arguments: Arguments) -> int:
        name = node.token.text
        inner = node.operands[0]
        if name in self.species and len(node.operands) == 1:
            if (inner.kind, inner.token.text) == ("name", "t") and "t" not in arguments:
                return self._name(node, arguments)  # N(t) is N
            if any(each.token.text == "t" for each in inner.walk()):
                raise node.token.error(f"Delays are not supported. For a product, write {name}*(.")
        if self.find(name) in self._keys or self.key(name) in arguments:
            raise node.token.error(f"{name!r} is not a function. For a product, write {name}*(.")
        own = [each.name.text for each in self.helpers.values() if each.arguments]
        raise node.token.error(
            f"Unknown function {name!r:.60}. {suggest(name[:60], [*own, *self.functions])}"
        )

    def _if(self, node: Node, arguments: Arguments) -> int:
        test = self.lower(node.operands[0], arguments)
        value = self.program.value(test)
        if value is not None:  # the other branch may have no value, as 1/[j] has none at j = 0
            return self.lower(node.operands[1 if value else 2], arguments)
        branches = [self.lower(operand, arguments) for operand in node.operands[1:]]
        return self.program.apply("where", test, *branches)


def check_names(declared: Iterable[Token], species: Sequence[Token], scope: type[Scope]) -> None:
    """Refuse a name that is defined twice or is the time's, and too many species."""
    if len(species) > MOST_SPECIES:
        raise species[MOST_SPECIES].error(
            f"The model is past the limit of {MOST_SPECIES:,} equations. For diffusion, write "
            "the local model and use sweep.disperse."
        )
    seen: dict[str, Token] = {}
    for token in sorted(declared, key=lambda each: each.offset):
        key = scope.key(token.text)
        if key == "t":
            raise token.error(f"{token.text!r} is the time. Choose another name.")
        if key in seen:
            raise token.error(
                f"{token.text!r} is defined twice: also on line {seen[key].line}. "
                "Keep one definition, or rename one."
            )
        seen[key] = token


class Rates:
    """The right-hand side of a parsed model. It keeps its scope for starts written later."""

    def __init__(self, scope: Scope, derivatives: Iterable[Node]) -> None:
        self.scope = scope
        self.formulas = scope.formulas(derivatives)

    def __call__(self, t: Any, y: Any, p: Any) -> Any:
        return self.formulas.stacked(t, y, p)
