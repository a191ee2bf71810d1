"""A workload's equations as text, for peers that compile their own."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from benchmarks.workloads import Workload


def formulas(work: Workload, y: list[str], p: list[str], number: str = "{!r}") -> list[str]:
    """The rates, from these names. `number` is the format of a constant."""

    def joined(sign: str, swapped: bool = False) -> Callable[[Any, Any], Any]:
        def join(left: Any, right: Any) -> Any:
            sides = [left.text, getattr(right, "text", None) or number.format(float(right))]
            return Formula(f"({f' {sign} '.join(sides[::-1] if swapped else sides)})")

        return join

    @dataclass
    class Formula:
        text: str
        __add__, __radd__ = joined("+"), joined("+", swapped=True)
        __sub__, __rsub__ = joined("-"), joined("-", swapped=True)
        __mul__, __rmul__ = joined("*"), joined("*", swapped=True)
        __truediv__, __rtruediv__ = joined("/"), joined("/", swapped=True)

        def __neg__(self) -> "Formula":
            return Formula(f"(-{self.text})")

    rates: list[Any] = [None] * len(y)
    work.plain_rhs([*map(Formula, y)], [*map(Formula, p)], rates)
    return [rate.text for rate in rates]
