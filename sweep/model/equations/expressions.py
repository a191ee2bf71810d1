"""Parse formulas into trees, by precedence climbing. Nothing is ever evaluated as Python."""

from collections.abc import Iterator, Sequence
from typing import ClassVar, NamedTuple

from sweep.model.equations.tokens import Token

MOST_NESTED = 60
COMPARISONS = ("<", ">", "<=", ">=", "==", "!=")
LOOKUPS = ("interp", "held")


class Node(NamedTuple):
    """A formula.

    A "chain" is operands joined left to right by `signs`, so a long sum is not a deep tree. The
    other kinds are "number", "name", "call", "index", "negative", "not", "if", "sum" and "list".
    """

    kind: str
    token: Token
    operands: tuple["Node", ...] = ()
    signs: tuple[Token, ...] = ()

    def walk(self) -> Iterator["Node"]:
        pending = [self]
        while pending:
            node = pending.pop()
            yield node
            pending.extend(reversed(node.operands))


class Parser:
    """Formulas with the precedence of mathematics on paper."""

    levels: ClassVar[dict[str, int]] = {
        "|": 1,
        "&": 2,
        "+": 5,
        "-": 5,
        "*": 6,
        "/": 6,
        "^": 7,
        **dict.fromkeys(COMPARISONS, 4),
    }

    def __init__(self, tokens: Sequence[Token]) -> None:
        self.tokens = tokens
        self.position = 0
        self.depth = 0

    @property
    def next(self) -> Token:
        return self.tokens[self.position]

    def ahead(self, count: int) -> Token:
        return self.tokens[min(self.position + count, len(self.tokens) - 1)]

    def take(self) -> Token:
        token = self.next
        self.position += token.kind != "end"
        return token

    def accept(self, *kinds: str) -> bool:
        """Take the next tokens if they are of these kinds."""
        ahead = self.tokens[self.position : self.position + len(kinds)]
        found = tuple(token.kind for token in ahead) == kinds
        self.position += len(kinds) * found
        return found

    def whole(self) -> Node:
        """One formula that uses every token."""
        node = self.formula()
        self.expect_end("end")
        return node

    def expect_end(self, *kinds: str) -> None:
        """Explain a token that cannot follow a complete formula."""
        token = self.next
        if token.kind in kinds:
            return
        if token.kind in ("name", "number", "("):
            raise token.error(f"An operator is missing before {token.text!r}. Multiply with *.")
        hint = {
            ")": "It closes no bracket.",
            "=": "Write one definition a line, and compare with ==.",
            ",": "Write decimals with a point, like 0.5.",
            "'": "A derivative can only stand alone, on the left.",
            "[": "Group with round brackets.",
        }.get(token.kind, "Remove it.")
        raise token.error(f"Unexpected {token.text!r}. {hint}")

    def formula(self, lowest: int = 0) -> Node:
        """A formula whose loosest operator has at least the level `lowest`."""
        node = self.operand()
        while (level := self.levels.get(self.next.kind, -1)) >= lowest:
            operands, signs = [node], []
            while self.levels.get(self.next.kind) == level:
                signs.append(self.take())
                operands.append(self.right_of(signs[-1]))
            node = Node("chain", signs[0], tuple(operands), tuple(signs))
            self.check(node)
        return node

    def right_of(self, sign: Token) -> Node:
        if sign.kind == "^":  # a^b^c is a^(b^c)
            return self.nested(sign, self.levels["^"])
        return self.formula(self.levels[sign.kind] + 1)

    def check(self, chain: Node) -> None:
        if chain.token.kind in COMPARISONS and len(chain.signs) > 1:
            raise chain.signs[1].error("Comparisons cannot be chained. Write (a < b) & (b < c).")

    def nested(self, token: Token, lowest: int = 0) -> Node:
        self.depth += 1
        if self.depth > MOST_NESTED:
            raise token.error(
                f"The formula is nested deeper than the limit of {MOST_NESTED} levels. "
                "Give its parts names of their own."
            )
        node = self.formula(lowest)
        self.depth -= 1
        return node

    def operand(self) -> Node:
        token = self.take()
        if token.kind == "number":
            return Node("number", token)
        if token.kind == "name":
            return self.named(token)
        if token.kind in ("-", "+"):
            inner = self.nested(token, self.levels["^"])
            return Node("negative", token, (inner,)) if token.kind == "-" else inner
        if token.kind == "(":
            inner = self.nested(token)
            self.close(token, ")")
            return inner._replace(kind="chain", operands=(inner,), signs=())
        found = "the line ends" if token.kind in ("end", "newline") else f"there is {token.text!r}"
        raise token.error(f"A number, a name or ( is needed here, but {found}.")

    def named(self, name: Token) -> Node:
        if self.next.kind == "(":
            return Node("call", name, self.bracketed(")", lists=name.text in LOOKUPS))
        if self.next.kind == "[":
            return Node("index", name, self.bracketed("]"))
        return Node("name", name)

    def bracketed(self, closing: str, *, lists: bool = False) -> tuple[Node, ...]:
        """The formulas, with commas between, inside the bracket that comes next."""
        opening = self.take()
        items = [self.nested(opening)]
        while self.accept(","):
            if lists and self.next.kind == "[":
                items.append(Node("list", self.next, self.bracketed("]")))
            else:
                items.append(self.nested(opening))
        self.close(opening, closing)
        return tuple(items)

    def close(self, opening: Token, closing: str) -> None:
        if self.next.kind in ("end", "newline", ";"):
            raise opening.error(f"This {opening.text} is never closed. Add a {closing}.")
        self.expect_end(closing)
        self.take()
