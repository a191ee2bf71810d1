"""Cancel an exponential from a quotient instead of dividing by it.

In logarithmic coordinates each rate is divided by its own species, which is a factor of it.
Division is the slowest arithmetic, and these would be half of all divisions.
"""

import operator

from sweep_kernels.compiler.scalars import Scalar, select

_DEEPEST = 12


def divide(dividend: Scalar, divisor: Scalar) -> Scalar:
    if not divisor.is_exponential:
        return dividend / divisor
    found: dict[str, Scalar | None] = {divisor.text: divisor.like(1)}

    def without(value: Scalar, depth: int) -> Scalar | None:
        if value.text not in found:
            searchable = value.made_of and not value.is_exponential and depth < _DEEPEST
            found[value.text] = search(value, depth + 1) if searchable else None
        return value if value.value == 0 else found[value.text]

    def search(value: Scalar, depth: int) -> Scalar | None:
        operation, *parts = value.made_of
        if operation in (operator.mul, operator.truediv):
            first, second = parts
            if (rest := without(first, depth)) is not None:
                return operation(rest, second)
            if operation is operator.mul and (rest := without(second, depth)) is not None:
                return first * rest
        elif operation in (operator.add, operator.sub, operator.neg, select):
            condition = parts[:1] if operation is select else []
            terms = [without(part, depth) for part in parts[len(condition) :]]
            if all(term is not None for term in terms):
                return operation(*condition, *terms)
        return None

    quotient = without(dividend, 0)
    return dividend / divisor if quotient is None else quotient
