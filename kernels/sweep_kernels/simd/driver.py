"""The outer loop of a kernel: it keeps every lane busy with a row of the table.

When a lane stops, its values go back to its row and it takes the next row, so no lane waits for
a slow neighbour. Once the rows run out, idle lanes compute on values that nobody reads.
A lane fetches its cold columns when a guarded stage is first due.
"""

from collections.abc import Callable, Collection, Sequence

from sweep_kernels.compiler.driver import RECORD_LENGTH, Driver
from sweep_kernels.compiler.memory import Buffer, offset
from sweep_kernels.compiler.scalars import INT, POINTER, Scalar, minimum, select
from sweep_kernels.compiler.state import State
from sweep_kernels.lanes import RECORD, ROW, SAVED, Types
from sweep_kernels.simd.vectors import VectorCode


class _RowMajorState(State):
    """The kernel is given one list of pointers, to NumPy's arrays as they are."""

    def pointer(self, name: str) -> Scalar:
        if name not in self.arguments:
            self.arguments.append(name)
        code = self.code
        listed = Scalar(code, POINTER, "%arguments", False, code.root)
        address = offset(listed, POINTER, self.arguments.index(name))
        return code.pure(f"load ptr, {address.typed()}", POINTER, False, [address])

    def place(self, name: str, row: Scalar, size: int) -> tuple[Scalar, int]:
        return row * size, 1


class LaneDriver(Driver):
    code: VectorCode

    def __init__(self, code: VectorCode, columns: Types, shared: Types) -> None:
        super().__init__(_RowMajorState(code, dict(columns), shared))
        self._rows_held = Buffer.allocate(code, INT, code.lanes, varying=False)
        self._warmed = Buffer.allocate(code, INT, 1, varying=False)  # a bit for each lane

    def _repeat(self, step: Callable[[Scalar], Scalar], busy: Scalar) -> Scalar:
        code = self.code

        def turn(_: list[Scalar]) -> tuple[list[Scalar], Scalar]:
            stopped = code.lane_bits(step(code.lane_mask(busy))) & busy
            return [stopped], stopped.equals(0) & ~self._cancelled()

        return code.loop([code.constant(0)], turn)[0]

    def _warm(self, mask: Scalar) -> None:
        lanes, warmed = self.code.lane_bits(mask), self._warmed_lanes()
        self._warmed.store(warmed | lanes, 0)
        self._move(self._cold, lanes & ~warmed, inward=True)
        self.state.forget(self._cold)

    def _warmed_lanes(self) -> Scalar:
        return self._warmed.as_of(self.code.scope, object()).load(0)

    def _move(self, names: Sequence[str], lanes: Scalar, *, inward: bool) -> None:
        """Copy values between these lanes and their rows."""

        def move(lane: Scalar, _: list[Scalar]) -> list[Scalar]:
            self.state.move_row(names, lane, self._entry(self._rows_held, lane), inward=inward)
            return []

        with self.code.branch(lanes.differs(0)):
            self._each_lane(lanes, [], move)

    def _record(self, mask: Scalar) -> None:
        state = self.state
        length = state.read(RECORD_LENGTH).at(())

        def append(lane: Scalar, _: list[Scalar]) -> list[Scalar]:
            saved = self._entry(state.buffer(SAVED), lane)
            first = (self._entry(self._rows_held, lane) * length + saved) * state.columns[ROW].size
            state.move(ROW, lane, RECORD, first, 1, inward=False)
            return []

        self._each_lane(self.code.lane_bits(mask), [], append)

    def _feed(
        self, read: Collection[str], written: Collection[str], work: Callable[[Scalar], Scalar]
    ) -> None:
        """Alternate between filling the free lanes and `work`, which returns those it frees."""
        code, state = self.code, self.state
        count = Scalar(code, INT, "%count", False, code.root)
        rows = Buffer(Scalar(code, POINTER, "%rows", False, code.root), INT, False)
        inward = sorted(set(read) - state.shared.keys() - set(self._cold))
        everyone = code.constant((1 << code.lanes) - 1)

        def fill(lane: Scalar, values: list[Scalar]) -> list[Scalar]:
            taken, busy = values
            # With no row left, a lane repeats the last one, so that it holds sound numbers.
            row = rows.load(minimum(taken, count - 1))
            self._rows_held.store(row, lane)
            state.move_row(inward, lane, row, inward=True)
            bit = code.constant(1) << lane
            return [taken + 1, select(taken < count, busy | bit, busy)]

        def fill_cold(lane: Scalar, _: list[Scalar]) -> list[Scalar]:
            state.move_row(self._cold, lane, rows.load(0), inward=True)
            return []

        def turn(values: list[Scalar]) -> tuple[list[Scalar], Scalar]:
            free, taken, busy = values
            taken, busy = self._each_lane(free, [taken, busy], fill)
            free = work(busy)
            self._move(sorted(set(written) - set(self._cold)), free, inward=False)
            if self._cold:
                warmed = self._warmed_lanes()
                self._warmed.store(warmed & ~free, 0)
                self._move(sorted(set(written) & set(self._cold)), free & warmed, inward=False)
            busy &= ~free
            return [free, taken, busy], ((taken < count) | busy.differs(0)) & ~self._cancelled()

        if self._cold:
            # The other lanes of a stage compute too, and so need sound numbers.
            self._each_lane(everyone, [], fill_cold)
            self._warmed.store(code.constant(0), 0)
        code.loop([everyone, code.constant(0), code.constant(0)], turn)

    def _each_lane(
        self,
        bits: Scalar,
        carried: list[Scalar],
        body: Callable[[Scalar, list[Scalar]], list[Scalar]],
    ) -> list[Scalar]:
        """Run `body` for each lane whose bit is set. At least one must be."""
        code = self.code
        code.declarations["declare i64 @llvm.cttz.i64(i64, i1)"] = None

        def visit(values: list[Scalar]) -> tuple[list[Scalar], Scalar]:
            lane = code.here(f"call i64 @llvm.cttz.i64({values[0].typed()}, i1 true)", INT)
            rest = values[0] & (values[0] - 1)
            return [rest, *body(lane, values[1:])], rest.differs(0)

        return code.loop([bits, *carried], visit)[1:]

    def _entry(self, buffer: Buffer, lane: Scalar) -> Scalar:
        """One lane's entry of a buffer of single integers, as it is now."""
        return Buffer(buffer.pointer, INT, False, buffer.blocks).load(lane)

    def _cancelled(self) -> Scalar:
        return self.code.here("load volatile i64, ptr %cancel", INT).differs(0)
