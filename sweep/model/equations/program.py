"""Formulas as a flat list of scalar steps, which JAX traces like a hand-written model."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from sweep.model.equations.lookups import Lookup
from sweep.model.equations.operations import OPERATIONS, TESTS

_LARGEST_WHOLE_POWER = 1024


class Step(NamedTuple):
    """An operation on earlier steps, or a "constant", the "time", a "state" or a "parameter"."""

    operation: str
    inputs: tuple[int, ...] = ()
    detail: Any = None


class Program:
    """Steps under construction. A repeated part is computed once, and constants are folded."""

    def __init__(self) -> None:
        self.steps: list[Step] = []
        self._known: dict[Step, int] = {}

    def add(self, operation: str, inputs: tuple[int, ...] = (), detail: Any = None) -> int:
        step = Step(operation, inputs, detail)
        if step not in self._known:
            self._known[step] = len(self.steps)
            self.steps.append(step)
        return self._known[step]

    def constant(self, value: float) -> int:
        if not math.isfinite(value):
            raise FloatingPointError
        return self.add("constant", detail=float(value) + 0.0)

    def value(self, step: int) -> float | None:
        """The value of a step, if it is a constant."""
        return self.steps[step].detail if self.steps[step].operation == "constant" else None

    def apply(self, operation: str, *inputs: int) -> int:
        """The step for an operation. Raises FloatingPointError if it is a non-finite constant."""
        values = [self.value(step) for step in inputs]
        if None not in values:
            with np.errstate(all="ignore"):
                return self.constant(float(OPERATIONS[operation].plain(*values)))
        if operation in ("&", "|", "not"):
            return self.add(operation, tuple(map(self._truth, inputs)))
        if operation == "where":
            return self.add(operation, (self._truth(inputs[0]), *map(self.number, inputs[1:])))
        inputs = tuple(map(self.number, inputs))
        if operation == "^" and values[1] is not None:
            if values[1].is_integer() and abs(values[1]) <= _LARGEST_WHOLE_POWER:
                return self.add("whole_power", inputs[:1], int(values[1]))
            if values[1] == 0.5:
                return self.add("sqrt", inputs[:1])
        if operation == "-" and 1.0 in values:
            # 1 - exp(u) has no digits left when u is tiny, as it is for a rare species.
            other = self.steps[inputs[values[0] == 1.0]]
            if other.operation == "exp":
                exact = self.add("expm1", other.inputs)
                return self.add("negative", (exact,)) if values[0] == 1.0 else exact
        return self.add(operation, inputs)

    def look_up(self, table: Lookup, *inputs: int) -> int:
        values = [self.value(step) for step in inputs]
        if None not in values:
            return self.constant(float(table.plain(*values)))
        return self.add("lookup", tuple(map(self.number, inputs)), table)

    def number(self, step: int) -> int:
        """`step` as a number: 1 or 0 for the result of a test."""
        if self.steps[step].operation in TESTS:
            return self.add("where", (step, self.constant(1), self.constant(0)))
        return step

    def _truth(self, step: int) -> int:
        if self.steps[step].operation in TESTS:
            return step
        return self.add("!=", (step, self.constant(0)))

    def replaced(self, step: int, stand_ins: Mapping[int, int]) -> int:
        """`step`, computed from other steps in the place of some."""
        new = dict(stand_ins)
        for number, (operation, inputs, detail) in self.extract([step]).steps.items():
            if number not in new and not new.keys().isdisjoint(inputs):
                given = tuple(new.get(each, each) for each in inputs)
                if operation == "whole_power":
                    new[number] = self.apply("^", *given, self.constant(detail))
                elif operation == "lookup":
                    new[number] = self.look_up(detail, *given)
                else:
                    new[number] = self.apply(operation, *given)
        return new.get(step, step)

    def reads(self, step: int, *operations: str) -> bool:
        return self.extract([step]).reads(*operations)

    def extract(self, outputs: Sequence[int]) -> "Formulas":
        """The steps that `outputs` need."""
        outputs = [self.number(step) for step in outputs]
        needed, pending = set(), list(outputs)
        while pending:
            if (step := pending.pop()) not in needed:
                needed.add(step)
                pending.extend(self.steps[step].inputs)
        return Formulas({step: self.steps[step] for step in sorted(needed)}, tuple(outputs))


class Formulas(NamedTuple):
    """Finished steps. They are plain data, so they can be pickled and sent to a cluster."""

    steps: dict[int, Step]
    outputs: tuple[int, ...]

    def reads(self, *operations: str) -> bool:
        return any(step.operation in operations for step in self.steps.values())

    def evaluate(self, t: Any, y: Any, p: Any) -> list[Any]:
        values: dict[int, Any] = {}
        for number, (operation, inputs, detail) in self.steps.items():
            if operation == "constant":
                value = detail
            elif operation == "time":
                value = t
            elif operation == "state":
                value = y[detail]
            elif operation == "parameter":
                name, index = detail
                value = p[name][index] if index else p[name]
            elif operation == "whole_power":
                value = jnp.asarray(values[inputs[0]]) ** detail
            else:
                rule = detail if operation == "lookup" else OPERATIONS[operation]
                value = rule.traced(*(values[each] for each in inputs))
            values[number] = value
        return [values[each] for each in self.outputs]

    def tabulated(self, times: np.ndarray) -> np.ndarray:
        """The one output, which depends on the time alone, in NumPy's arithmetic."""
        values: dict[int, Any] = {}
        for number, (operation, inputs, detail) in self.steps.items():
            given = [values[each] for each in inputs]
            if operation in ("constant", "time"):
                value = times if operation == "time" else detail
            elif operation == "whole_power":
                value = given[0] ** detail
            else:
                value = (detail if operation == "lookup" else OPERATIONS[operation]).plain(*given)
            values[number] = np.asarray(value, float)
        return np.broadcast_to(values[self.outputs[0]], times.shape).copy()

    def stacked(self, t: Any, y: Any, p: Any) -> Any:
        """The outputs as one array."""
        return jnp.stack([jnp.asarray(each) for each in self.evaluate(t, y, p)])

    def quantity(self, t: Any, y: Any, p: Any) -> Any:
        """The one output, as an `aux` function."""
        return jnp.asarray(self.evaluate(t, y, p)[0])

    def start(self, p: Any) -> Any:
        """The outputs as a start."""
        return self.stacked(None, None, p)

    def number(self, p: Any) -> Any:
        """The one output, which depends on parameters alone."""
        return self.quantity(None, None, p)
