"""One number of a trajectory: a constant, a value shared by all lanes, or a vector of lanes.

Arithmetic on constants, zeros and ones is done here rather than emitted. That is what removes
the structural zeros of a Jacobian and of its inverse.
"""

import operator
import struct
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from sweep_kernels.compiler.code import Code, Scope

DOUBLE, FLOAT, INT, BOOL, POINTER = "double", "float", "i64", "i1", "ptr"
_NUMPY: dict[str, Any] = {DOUBLE: np.float64, FLOAT: np.float32, INT: np.int64, BOOL: np.bool_}


class Scalar:
    __slots__ = ("code", "is_exponential", "kind", "made_of", "scope", "text", "value", "varying")

    def __init__(
        self, code: "Code", kind: str, text: str, varying: bool, scope: "Scope", value: Any = None
    ) -> None:
        self.code, self.kind, self.text, self.varying = code, kind, text, varying
        self.scope, self.value = scope, value
        # The operation and operands behind it, for `cancelling`.
        self.made_of: tuple[Any, ...] = ()
        self.is_exponential = False

    @classmethod
    def constant(cls, code: "Code", value: Any, kind: str) -> "Scalar":
        value = _NUMPY[kind](value)
        if kind in (DOUBLE, FLOAT):
            text = "0x" + struct.pack(">d", value).hex()
        else:
            text = str(value).lower()
        return cls(code, kind, text, False, code.root, value)

    @property
    def is_real(self) -> bool:
        return self.kind in (DOUBLE, FLOAT)

    def like(self, other: Any) -> "Scalar":
        return other if isinstance(other, Scalar) else self.code.constant(other, self.kind)

    def moved_to(self, scope: "Scope") -> "Scalar":
        return Scalar(self.code, self.kind, self.text, self.varying, scope)

    def split(self) -> tuple["Scalar", int]:
        """An integer as a computed part plus a constant."""
        if self.made_of[:1] == (operator.add,):
            for part, other in (self.made_of[1:], self.made_of[:0:-1]):
                if other.value is not None:
                    base, constant = part.split()
                    return base, constant + int(other.value)
        return self, 0

    def spread(self) -> "Scalar":
        """The same value, as a vector."""
        code = self.code
        if self.varying or code.lanes == 1:
            return self
        if self.value is not None:
            return Scalar(code, self.kind, f"splat ({self.typed()})", True, code.root)
        vector = code.type(self.kind, True)
        first = code.pure(
            f"insertelement {vector} poison, {self.typed()}, i32 0", self.kind, True, [self]
        )
        everywhere = f"{vector} poison, {code.type('i32', True)} zeroinitializer"
        return code.pure(f"shufflevector {first.typed()}, {everywhere}", self.kind, True, [first])

    def operand(self, varying: bool) -> str:
        return self.spread().text if varying else self.text

    def typed(self, varying: bool = False) -> str:
        varying = varying or self.varying
        return f"{self.code.type(self.kind, varying)} {self.operand(varying)}"

    def binary(
        self, instruction: str, other: Any, fold: Callable[..., Any], kind: str | None = None
    ) -> "Scalar":
        other, kind = self.like(other), kind or self.kind
        if self.value is not None and other.value is not None:
            return self.code.constant(fold(self.value, other.value), kind)
        varying = self.varying or other.varying
        text = f"{instruction} {self.typed(varying)}, {other.operand(varying)}"
        result = self.code.pure(text, kind, varying, (self, other))
        result.made_of = (fold, self, other)
        return result

    def cast(self, instruction: str, kind: str) -> "Scalar":
        text = f"{instruction} {self.typed()} to {self.code.type(kind, self.varying)}"
        return self.code.pure(text, kind, self.varying, [self])

    def to(self, kind: str) -> "Scalar":
        """The same number in another type."""
        if kind == self.kind:
            return self
        if self.value is not None:
            return self.code.constant(self.value.astype(_NUMPY[kind]), kind)
        if kind == BOOL:
            return self.differs(0)
        if self.kind == BOOL:
            return select(self, self.code.constant(1, kind), 0)
        if kind == INT:
            # Out of range the result is undefined; freezing it keeps later clamps meaningful.
            rounded = self.cast("fptosi", INT)
            return self.code.pure(f"freeze {rounded.typed()}", INT, self.varying, [rounded])
        if self.kind == INT:
            return self.cast("sitofp", kind)
        return self.cast("fpext" if kind == DOUBLE else "fptrunc", kind)

    def __add__(self, other: Any) -> "Scalar":
        other = self.like(other)
        if self.value == 0 or other.value == 0:
            return other if self.value == 0 else self
        return self.binary("fadd contract" if self.is_real else "add", other, operator.add)

    def __sub__(self, other: Any) -> "Scalar":
        other = self.like(other)
        if other.value == 0 or self.value == 0:
            return self if other.value == 0 else -other
        return self.binary("fsub contract" if self.is_real else "sub", other, operator.sub)

    def __mul__(self, other: Any) -> "Scalar":
        other = self.like(other)
        for factor, rest in ((self, other), (other, self)):
            if factor.value is not None and rest.value is None and factor.value in (0, 1):
                return rest if factor.value else factor
        return self.binary("fmul contract" if self.is_real else "mul", other, operator.mul)

    def __truediv__(self, other: Any) -> "Scalar":
        other = self.like(other)
        if other.value == 1 or (self.value == 0 and other.value is None):
            return self
        return self.binary("fdiv", other, operator.truediv)

    def __neg__(self) -> "Scalar":
        if self.value is not None:
            return self.like(-self.value)
        if not self.is_real:
            return self * -1
        result = self.code.pure(f"fneg {self.typed()}", self.kind, self.varying, [self])
        result.made_of = (operator.neg, self)
        return result

    def __abs__(self) -> "Scalar":
        if self.value is not None:
            return self.like(abs(self.value))
        return self.code.call("fabs", self.kind, self) if self.is_real else maximum(self, -self)

    def __and__(self, other: Any) -> "Scalar":
        other = self.like(other)
        for known, rest in ((self, other), (other, self)):
            if self.kind == BOOL and known.value is not None:
                return rest if known.value else known
        return self.binary("and", other, operator.and_)

    def __or__(self, other: Any) -> "Scalar":
        other = self.like(other)
        for known, rest in ((self, other), (other, self)):
            if self.kind == BOOL and known.value is not None:
                return known if known.value else rest
        return self.binary("or", other, operator.or_)

    def __xor__(self, other: Any) -> "Scalar":
        return self.binary("xor", other, operator.xor)

    def __invert__(self) -> "Scalar":
        return self ^ (True if self.kind == BOOL else -1)

    def __lshift__(self, other: Any) -> "Scalar":
        return self.binary("shl", other, operator.lshift)

    def __rshift__(self, other: Any) -> "Scalar":
        return self.binary("ashr", other, operator.rshift)

    def __floordiv__(self, other: int) -> "Scalar":
        """For positions, which are never negative."""
        return self if other == 1 else self.binary("udiv", other, operator.floordiv)

    def __mod__(self, other: int) -> "Scalar":
        return self.binary("urem", other, operator.mod)

    __radd__, __rmul__, __rand__ = __add__, __mul__, __and__

    def __rsub__(self, other: Any) -> "Scalar":
        return self.like(other) - self

    def __rtruediv__(self, other: Any) -> "Scalar":
        return self.like(other) / self

    def _compare(self, real: str, whole: str, other: Any, fold: Callable[..., Any]) -> "Scalar":
        if self.kind == BOOL:
            return self.to(INT)._compare(real, whole, self.like(other).to(INT), fold)
        return self.binary(f"fcmp {real}" if self.is_real else f"icmp {whole}", other, fold, BOOL)

    def __lt__(self, other: Any) -> "Scalar":
        return self._compare("olt", "slt", other, operator.lt)

    def __le__(self, other: Any) -> "Scalar":
        return self._compare("ole", "sle", other, operator.le)

    def __gt__(self, other: Any) -> "Scalar":
        return self._compare("ogt", "sgt", other, operator.gt)

    def __ge__(self, other: Any) -> "Scalar":
        return self._compare("oge", "sge", other, operator.ge)

    def equals(self, other: Any) -> "Scalar":
        return self._compare("oeq", "eq", other, operator.eq)

    def differs(self, other: Any) -> "Scalar":
        return self._compare("une", "ne", other, operator.ne)

    def __bool__(self) -> bool:
        raise TypeError("the value is not known until the kernel runs")


def select(condition: Scalar, if_true: Any, if_false: Any) -> Scalar:
    model = if_true if isinstance(if_true, Scalar) else if_false
    if_true, if_false = model.like(if_true), model.like(if_false)
    if condition.value is not None:
        return if_true if condition.value else if_false
    if if_true.text == if_false.text:
        return if_true
    varying = condition.varying or if_true.varying or if_false.varying
    text = f"select {condition.typed()}, {if_true.typed(varying)}, {if_false.typed(varying)}"
    result = model.code.pure(text, model.kind, varying, (condition, if_true, if_false))
    result.made_of = (select, condition, if_true, if_false)
    return result


def _extreme(a: Scalar, b: Any, beats: Callable[[Scalar, Scalar], Scalar]) -> Scalar:
    """The winner, or NaN if either is. A failed comparison picks the second, so only the
    first needs a test, and a constant needs none."""
    b = a.like(b)
    if b.value is not None and not np.isnan(b.value):
        a, b = b, a
    winner = select(beats(a, b), a, b)
    return select(a.differs(a), a, winner) if a.is_real else winner


def maximum(a: Scalar, b: Any) -> Scalar:
    return _extreme(a, b, operator.gt)


def minimum(a: Scalar, b: Any) -> Scalar:
    return _extreme(a, b, operator.lt)
