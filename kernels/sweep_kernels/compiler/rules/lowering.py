"""Walk a jaxpr and apply the rule of each primitive."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from sweep_kernels import jaxprs
from sweep_kernels.compiler.arrays import Array, Index, Shape, kind_of
from sweep_kernels.compiler.code import Code, Unsupported
from sweep_kernels.compiler.scalars import Scalar


@dataclass(frozen=True)
class Call:
    """One use of a primitive. Indexing it gives the primitive's parameters."""

    code: Code
    equation: Any
    operands: list[Array]

    def __getitem__(self, name: str) -> Any:
        return self.equation.params[name]

    @property
    def name(self) -> str:
        return self.equation.primitive.name

    @property
    def shape(self) -> Shape:
        return self.equation.outvars[0].aval.shape

    @property
    def kind(self) -> str:
        return kind_of(self.equation.outvars[0].aval.dtype)

    def result(
        self, recipe: Callable[[Index], Scalar], computes: bool = False, output: int = 0
    ) -> Array:
        aval = self.equation.outvars[output].aval
        kind = kind_of(aval.dtype)
        return Array.of_recipe(self.code, aval.shape, kind, recipe, self.operands, computes)


Rule = Callable[[Call], Array | Sequence[Array]]
_RULES: dict[str, Rule] = {}


def rule(*names: str) -> Callable[[Rule], Rule]:
    def register(function: Rule) -> Rule:
        _RULES.update(dict.fromkeys(names, function))
        return function

    return register


def lower(code: Code, closed: Any, inputs: Sequence[Array | None]) -> list[Array]:
    """Emit the jaxpr's computation. An input that is not needed may be None."""
    jaxpr, consts = jaxprs.opened(closed)
    equations, live = jaxprs.needed_equations(jaxpr)
    arrays: dict[Any, Any] = dict(zip(jaxpr.invars, inputs, strict=True))
    for var, const in zip(jaxpr.constvars, consts, strict=True):
        if var in live:
            arrays[var] = Array.of_constant(code, const, var.aval.dtype)

    def read(var: Any) -> Array:
        if jaxprs.is_literal(var):
            return Array.of_constant(code, var.val, var.aval.dtype)
        return arrays[var]

    for equation in equations:
        call = Call(code, equation, [read(var) for var in equation.invars])
        if call.name not in _RULES:
            raise Unsupported(call.name)
        results = _RULES[call.name](call)
        results = [results] if isinstance(results, Array) else results
        arrays.update(zip(equation.outvars, results, strict=True))
    return [read(var) for var in jaxpr.outvars]
