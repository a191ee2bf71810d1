"""The text of one LLVM function, built from nested scopes.

A pure instruction goes into the outermost scope where its operands exist, and is written once.
That lifts whatever depends on parameters alone out of the time loop.
"""

import itertools
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field

from sweep_kernels.compiler.scalars import INT, Scalar


class Unsupported(Exception):
    """The trace holds an operation that this backend cannot compile. Its name is the message."""


@dataclass(eq=False)
class Scope:
    """A loop body, a branch, or the function itself."""

    depth: int
    # Instructions are not lifted out of a branch, which is seldom taken.
    limit: "Scope | None" = None
    lines: list["str | Access | Scope"] = field(default_factory=list)
    open: bool = True


@dataclass(eq=False)
class Block:
    """Scratch memory. Its contents are needed only within `scope`."""

    name: str
    scope: Scope
    size: int = 0


@dataclass
class Access:
    """An instruction that reads or writes one of these blocks."""

    text: str
    blocks: tuple[Block, ...]


class Code:
    """With one lane nothing is a vector. A target with more overrides the last few methods."""

    def __init__(self, lanes: int = 1) -> None:
        self.lanes = lanes
        self.root = Scope(0)
        self.scopes = [self.root]
        self.declarations: dict[str, None] = {}
        self.blocks: list[Block] = []
        self._numbers = itertools.count()
        self._known: dict[tuple[str, object], Scalar] = {}

    @property
    def scope(self) -> Scope:
        return self.scopes[-1]

    def name(self, prefix: str = "%v") -> str:
        return f"{prefix}{next(self._numbers)}"

    def type(self, kind: str, varying: bool) -> str:
        return f"<{self.lanes} x {kind}>" if varying else kind

    def constant(self, value: float, kind: str = INT) -> Scalar:
        return Scalar.constant(self, value, kind)

    def home(self, *scopes: Scope) -> Scope:
        """The outermost scope open to an instruction whose operands live in `scopes`."""
        home = self.scope.limit or self.root
        for scope in scopes:
            if scope.depth > home.depth:
                home = scope
        return home

    def pure(
        self,
        text: str,
        kind: str,
        varying: bool,
        operands: Sequence[Scalar],
        version: object = None,
        blocks: tuple[Block, ...] = (),
    ) -> Scalar:
        """The result of an instruction with no effects. `version` tells loads apart."""
        known = self._known.get((text, version))
        if known is None or not known.scope.open:
            scope = self.home(*[operand.scope for operand in operands])
            known = self._known[text, version] = Scalar(self, kind, self.name(), varying, scope)
            line = f"{known.text} = {text}"
            scope.lines.append(Access(line, blocks) if blocks else line)
        return known

    def here(self, text: str, kind: str, varying: bool = False) -> Scalar:
        """The result of an instruction that must stay where it is."""
        result = Scalar(self, kind, self.name(), varying, self.scope)
        self.scope.lines.append(f"{result.text} = {text}")
        return result

    def emit(self, text: str, blocks: tuple[Block, ...] = (), scope: Scope | None = None) -> None:
        (scope or self.scope).lines.append(Access(text, blocks) if blocks else text)

    def call(self, function: str, kind: str, *operands: Scalar) -> Scalar:
        """A call of an LLVM intrinsic that is overloaded on its result type."""
        varying = any(operand.varying for operand in operands)
        result = self.type(kind, varying)
        suffix = {"double": "f64", "float": "f32"}.get(kind, kind)
        name = f"@llvm.{function}.{f'v{self.lanes}' if varying else ''}{suffix}"
        self.declarations[f"declare {result} {name}({', '.join([result] * len(operands))})"] = None
        listed = ", ".join(operand.typed(varying) for operand in operands)
        return self.pure(f"call {result} {name}({listed})", kind, varying, operands)

    def block(self, scope: Scope | None = None) -> Block:
        self.blocks.append(Block(self.name("%memory"), scope or self.scope))
        return self.blocks[-1]

    @contextmanager
    def branch(self, condition: Scalar) -> Iterator[None]:
        """Code that runs only if the uniform `condition` holds."""
        taken, after = self.name("then"), self.name("after")
        with self._nested(is_branch=True):
            self.emit(f"br {condition.typed()}, label %{taken}, label %{after}\n{taken}:")
            yield
            self.emit(f"br label %{after}\n{after}:")

    def loop(
        self,
        initial: Sequence[Scalar],
        body: Callable[[list[Scalar]], tuple[Sequence[Scalar], Scalar]],
    ) -> list[Scalar]:
        """Run `body` at least once. It returns the next values, and whether to go on."""
        before, head, latch, after = (self.name(label) for label in ("in", "head", "latch", "out"))
        with self._nested(is_branch=False) as scope:
            current = [Scalar(self, v.kind, self.name(), v.varying, scope) for v in initial]
            following, again = body(current)
            phis = [
                f"{now.text} = phi {self.type(now.kind, now.varying)} [{first.text}, %{before}], "
                f"[{later.operand(now.varying)}, %{latch}]"
                for now, first, later in zip(current, initial, following, strict=True)
            ]
            scope.lines[:0] = [f"br label %{before}\n{before}:\nbr label %{head}\n{head}:", *phis]
            self.emit(f"br label %{latch}\n{latch}:")
            self.emit(f"br {again.typed()}, label %{head}, label %{after}\n{after}:")
        return [
            value.moved_to(self.scope) if value.scope is scope else value for value in following
        ]

    def count(
        self,
        length: int,
        initial: Sequence[Scalar],
        body: Callable[[Scalar, list[Scalar]], Sequence[Scalar]],
    ) -> list[Scalar]:
        """Run `body` for the positions 0 to `length` - 1, carrying values along."""

        def counted(values: list[Scalar]) -> tuple[list[Scalar], Scalar]:
            following = body(values[0], values[1:])
            return [values[0] + 1, *following], values[0] + 1 < length

        return self.loop([self.constant(0), *initial], counted)[1:]

    def any_lane(self, mask: Scalar) -> Scalar:
        return mask

    def own_version(self, function: str, *operands: Scalar) -> Scalar | None:
        """The result of a mathematical function, if the target has its own way to it."""
        return None

    @contextmanager
    def _nested(self, *, is_branch: bool) -> Iterator[Scope]:
        scope = Scope(len(self.scopes), self.scope.limit)
        if is_branch:
            scope.limit = scope
        self.scopes.append(scope)
        yield scope
        # Joining the parent last leaves room before the scope for what was lifted out of it.
        self.scopes.pop().open = False
        self.scope.lines.append(scope)
