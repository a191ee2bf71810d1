"""Several arrays reduced to numbers in one loop, in which they share what they are made from."""

from sweep_kernels.compiler.arrays import Array, Index, each_tile
from sweep_kernels.compiler.code import Unsupported
from sweep_kernels.compiler.rules.lowering import Call, lower, rule
from sweep_kernels.compiler.scalars import Scalar

_WIDEST = 4  # more elements at once only spill registers


@rule("reduce")
def _reduce(call: Call) -> list[Array]:
    if call.shape:
        raise Unsupported("reduce along some axes")
    code, count = call.code, len(call.operands) // 2
    sources, initial = call.operands[:count], call.operands[count:]

    def numbers(values: list[Scalar]) -> list[Array]:
        return [Array.of_items(code, (), value.kind, [value]) for value in values]

    def take_in(tile: list[Index], totals: list[Scalar]) -> list[Scalar]:
        for index in tile:
            operands = numbers([*totals, *(source.at(index) for source in sources)])
            totals = [each.at(()) for each in lower(code, call["jaxpr"], operands)]
        return totals

    first = [each.at(()).spread() for each in initial]
    return numbers(each_tile(code, sources[0].shape, first, take_in, _WIDEST))
