"""The outer loop of a kernel: it keeps every lane busy with a row of the table.

When a lane stops, its values go back to its row and it takes the next row, so no lane waits for
a slow neighbour. Once the rows run out, idle lanes compute on values that nobody reads.

Columns that only guarded stages use are *cold*: a lane fetches them when one is first due.
"""

from collections.abc import Callable, Collection, Sequence

from sweep_kernels.lanes import RECORD, ROW, SAVED, STATUS, Loop, Types
from sweep_kernels.simd.arrays import Array
from sweep_kernels.simd.code import Code
from sweep_kernels.simd.memory import Buffer, offset
from sweep_kernels.simd.scalars import INT, POINTER, Scalar, minimum, select
from sweep_kernels.simd.state import State
from sweep_kernels.simd.traces import Trace

# The shared value that holds the number of rows in each trajectory's record.
RECORD_LENGTH = "time_count"


class Driver:
    def __init__(self, code: Code, columns: Types, shared: Types) -> None:
        self.code, self.state = code, State(code, dict(columns), shared)
        self._types = columns | shared
        self._rows_held = Buffer.allocate(code, INT, code.lanes, varying=False)
        self._cold: list[str] = []
        self._warmed = Buffer.allocate(code, INT, 1, varying=False)  # a bit for each lane

    def map(self, function: Callable[..., object]) -> Types:
        """Emit a kernel that applies `function` once to each row. Returns what it writes."""
        trace = Trace(function, self._types)
        self.state.columns |= trace.result

        def work(busy: Scalar) -> Scalar:
            self.state.write(trace.emit_changes(self.state))
            return busy

        self._feed(trace.reads, trace.result, work)
        return trace.result

    def loop(self, loop: Loop) -> Types:
        """Emit a kernel that steps each row until it stops. Returns what it writes."""
        code, state, types = self.code, self.state, self._types
        attempt = Trace(loop.attempt, types)
        updates = [Trace(stage.update, types, attempt.result) for stage in loop.stages]
        guards = [
            stage.guard and Trace(stage.guard, types, attempt.result) for stage in loop.stages
        ]
        later = [trace for trace in (*updates, *guards) if trace]
        written = {name: kind for update in updates for name, kind in update.result.items()}
        if ROW in written:
            state.columns[ROW] = written.pop(ROW)
        read = attempt.reads.union(*(trace.reads for trace in later))
        used = [any(flags) for flags in zip(*(trace.attempt_used for trace in later), strict=True)]
        hot = attempt.reads | {STATUS, SAVED}
        for update, guard in zip(updates, guards, strict=True):
            hot |= guard.reads if guard else update.reads | update.result.keys()
        self._cold = sorted((read | written.keys()) - hot - state.shared.keys())

        def work(busy: Scalar) -> Scalar:
            state.settled = dict.fromkeys((read & hot) - written.keys(), code.scope)

            def step(_: list[Scalar]) -> tuple[list[Scalar], Scalar]:
                tried = [
                    state.detached(array, written) if is_used else None
                    for array, is_used in zip(attempt.emit(state), used, strict=True)
                ]
                for stage, update, guard in zip(loop.stages, updates, guards, strict=True):
                    if guard is None:
                        state.write(update.emit_changes(state, tried))
                    else:
                        self._guarded(update, guard, stage.repeat, tried, code.lane_mask(busy))
                stopped = code.lane_bits(state.read(STATUS).at(()).differs(0)) & busy
                return [stopped], stopped.equals(0) & ~self._cancelled()

            return code.loop([code.constant(0)], step)[0]

        self._feed(read | written.keys(), written, work)
        return written

    def _guarded(
        self, update: Trace, guard: Trace, repeat: bool, tried: Sequence[Array | None], busy: Scalar
    ) -> None:
        code, state = self.code, self.state

        def due() -> Scalar:
            return guard.emit(state, tried)[0].at(()) & busy

        def apply(masks: list[Scalar]) -> tuple[list[Scalar], Scalar]:
            changes = update.emit_changes(state, tried)
            if ROW in changes:
                self._record(changes.pop(ROW), masks[0])
            state.write(changes, masks[0])
            masks = [due()] if repeat else masks
            return masks, code.any_lane(masks[0])

        mask = due()
        with code.branch(code.any_lane(mask)):
            if (update.reads | update.result.keys()).intersection(self._cold):
                self._warm(code.lane_bits(mask))
            if repeat:
                state.forget(update.result)
                code.loop([mask], apply)
            else:
                apply([mask])
        state.forget(update.result)

    def _warm(self, lanes: Scalar) -> None:
        """Fetch the cold columns for those of these lanes that lack them."""
        warmed = self._warmed_lanes()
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

    def _record(self, row: Array, mask: Scalar) -> None:
        state = self.state
        row.store_in(state.buffer(ROW))
        length = state.read(RECORD_LENGTH).at(())

        def append(lane: Scalar, _: list[Scalar]) -> list[Scalar]:
            saved = self._entry(state.buffer(SAVED), lane)
            place = (self._entry(self._rows_held, lane) * length + saved) * row.size
            state.move(ROW, lane, offset(state.pointer(RECORD), row.kind, place), inward=False)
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
