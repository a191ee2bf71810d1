"""Code in which a value that differs between trajectories is a vector of lanes."""

from collections.abc import Sequence

from sweep_kernels.compiler.code import Code
from sweep_kernels.compiler.rules.elementwise import IN_C_LIBRARY
from sweep_kernels.compiler.scalars import BOOL, DOUBLE, INT, Scalar
from sweep_kernels.simd import avx512


class VectorCode(Code):
    def __init__(self, lanes: int, features: frozenset[str]) -> None:
        super().__init__(lanes)
        self.features = features

    def lane_bits(self, mask: Scalar) -> Scalar:
        """A uniform integer with one bit for each lane."""
        bits = f"i{self.lanes}"
        packed = self.pure(f"bitcast {mask.typed(True)} to {bits}", bits, False, [mask])
        return self.pure(f"zext {packed.typed()} to {INT}", INT, False, [packed])

    def lane_mask(self, bits: Scalar) -> Scalar:
        """The inverse of `lane_bits`."""
        kind = f"i{self.lanes}"
        packed = self.pure(f"trunc {bits.typed()} to {kind}", kind, False, [bits])
        return self.pure(
            f"bitcast {packed.typed()} to {self.type(BOOL, True)}", BOOL, True, [packed]
        )

    def any_lane(self, mask: Scalar) -> Scalar:
        return self.lane_bits(mask).differs(0) if mask.varying else mask

    def own_version(self, function: str, *operands: Scalar) -> Scalar | None:
        if function in IN_C_LIBRARY:
            return _from_c_library(function, *operands)
        wide = "avx512f" in self.features and self.lanes % 8 == 0
        if function == "exp" and wide and operands[0].varying and operands[0].kind == DOUBLE:
            return avx512.exp(*operands)
        return None


def _from_c_library(name: str, *operands: Scalar) -> Scalar:
    """A rarer function, called once for each lane."""
    code = operands[0].code
    parameters = ", ".join([DOUBLE] * len(operands))
    code.declarations[f"declare double @{name}({parameters}) nounwind willreturn memory(none)"] = (
        None
    )

    def call(values: Sequence[Scalar]) -> Scalar:
        listed = ", ".join(value.typed() for value in values)
        return code.pure(f"call double @{name}({listed})", DOUBLE, False, values)

    if not any(operand.varying for operand in operands):
        return call(operands)
    result = code.constant(0, DOUBLE).spread()
    for lane in range(code.lanes):
        value = call(
            [
                code.pure(f"extractelement {each.typed(True)}, i32 {lane}", DOUBLE, False, [each])
                for each in operands
            ]
        )
        text = f"insertelement {result.typed()}, {value.typed()}, i32 {lane}"
        result = code.pure(text, DOUBLE, True, [result, value])
    return result
