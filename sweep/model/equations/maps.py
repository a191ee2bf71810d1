"""The names of a model in discrete time: N(t) and N(t+1), also as N[t], N_t or N_{t+1}."""

from collections.abc import Mapping, Sequence
from typing import Any

from sweep.errors import InputError
from sweep.model.equations.expressions import Node
from sweep.model.equations.scope import Arguments, Definition, Scope
from sweep.model.equations.statements import Statements, is_next_time


def is_discrete(statements: Statements, asked: bool | None) -> bool:
    """N' is a rate. If discrete time is asked for, it is the next value, as in genetics."""
    if not isinstance(asked, bool | None):
        raise InputError(f"discrete must be True or False, not {asked!r:.60}.")
    forms = statements.forms
    rate = forms.get("rate") or (None if asked else forms.get("prime"))
    if rate and "map" in forms:
        first, second = sorted((rate, forms["map"]), key=lambda token: token.offset)
        raise second.error(
            f"Maps and rates cannot be mixed, as those of {first.text} and {second.text} are. "
            "Give every species a next value, N(t+1) = ..., or every one a rate. For a step "
            "between spells of growth, write an event, like every 1: N = ..."
        )
    if rate and asked:
        raise rate.error(f"This is a rate, but discrete is True. Write {rate.text}(t+1) = ...")
    if "map" in forms and asked is False:
        raise forms["map"].error("This is a map, but discrete is False. Leave discrete out.")
    return bool(asked) or "map" in forms


class MapScope(Scope):
    """Each next value is a helper too, so that another species' formula may use it."""

    def __init__(
        self, maps: Sequence[Definition], params: Mapping[str, Any], helpers: Sequence[Definition]
    ) -> None:
        following = [
            each._replace(name=each.name._replace(text=_next(each.name.text))) for each in maps
        ]
        super().__init__([each.name.text for each in maps], params, [*helpers, *following])
        self._species_keys = {self.key(name) for name in self.species}

    def helpers_in(self, definition: Definition) -> list[str]:
        following = [
            _next(self.find(node.token.text))
            for node in definition.formula.walk()
            if self._is_dated(node) and is_next_time(node.operands[0])
        ]
        return [*super().helpers_in(definition), *following]

    def _is_dated(self, node: Node) -> bool:
        is_species = self.find(node.token.text) in self._species_keys
        return node.kind in ("call", "index") and is_species and len(node.operands) == 1

    def _name(self, node: Node, arguments: Arguments) -> int:
        name = node.token.text
        stem = self.find(name.removesuffix("_t"))
        is_free = self.find(name) not in self._keys and self.key(name) not in arguments
        if is_free and stem in self._species_keys:
            return self._steps[stem]
        return super()._name(node, arguments)

    def _chain(self, node: Node, arguments: Arguments) -> int:
        for operand, sign, after in zip(node.operands, node.signs, node.operands[1:], strict=False):
            name = operand.token
            is_glued = after.token.offset == name.offset + len(name.text) + 1
            if (
                is_glued
                and name.text.endswith("_t")
                and sign.text + after.token.text in ("+1", "-1")
            ):
                raise name.error(
                    f"{name.text}{sign.text}1 may mean another time, or a sum. Put the time in "
                    "brackets, or spaces round the sign."
                )
        return super()._chain(node, arguments)

    def _index(self, node: Node, arguments: Arguments) -> int:
        step = self._dated(node, arguments)
        return super()._index(node, arguments) if step is None else step

    def _not_a_function(self, node: Node, arguments: Arguments) -> int:
        step = self._dated(node, arguments)
        return super()._not_a_function(node, arguments) if step is None else step

    def _dated(self, node: Node, arguments: Arguments) -> int | None:
        if not self._is_dated(node) or "t" in arguments:
            return None
        name, (time,) = node.token.text, node.operands
        if (time.kind, time.token.text) == ("name", "t"):
            return self._steps[self.find(name)]
        if is_next_time(time):
            return self._steps[_next(self.find(name))]
        if any(each.token.text == "t" for each in time.walk()):
            raise node.token.error(
                f"Delays are not supported. For the value one step ago, add a species that keeps "
                f"it, like last(t+1) = {name}(t). For a product, write {name}*(."
            )
        return None


def _next(name: str) -> str:
    return f"{name}(t+1)"
