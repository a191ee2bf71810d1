"""What one thread of a kernel does: it takes one row of the table, and steps it for a while.

A column holds the first element of every row, then the second, and so on, so that neighbouring
threads touch neighbouring addresses. Small values that each step uses are kept in registers or
*parked* in shared memory, and the rest are used where they lie. Small values that all rows share
are parameters, which cost no register.
"""

from collections.abc import Callable, Collection
from dataclasses import replace

from sweep_kernels.compiler.arrays import Array, kind_of
from sweep_kernels.compiler.code import Code
from sweep_kernels.compiler.driver import Driver
from sweep_kernels.compiler.memory import ALIGNMENT, Buffer, lay_out, offset, stored_kind
from sweep_kernels.compiler.scalars import BOOL, FLOAT, INT, POINTER, Scalar
from sweep_kernels.compiler.state import State
from sweep_kernels.cuda import functions, ptx
from sweep_kernels.lanes import RECORD, ROW, SAVED, STATUS, Types, is_small

# Parameters may take 4 kB in all.
_MOST_BY_VALUE = 256
# What a step needs from its first stage on. The rest of its bookkeeping waits in shared memory, as
# far as 512 threads then fit in the 64 kB of the smallest multiprocessor.
_STEPPED = {"t", "u", "h", "slope", STATUS}
_MOST_PARKED = 16


class ThreadCode(Code):
    def own_version(self, function: str, *operands: Scalar) -> Scalar | None:
        if function == "exp":
            return functions.exp_in_single(*operands) if operands[0].kind == FLOAT else None
        own = functions.FUNCTIONS.get(function)
        return None if own is None else own(*operands)

    def given(self, name: str, kind: str) -> Scalar:
        return Scalar(self, kind, f"%{name}", False, self.root)


class ThreadState(State):
    """Each of the `arguments` is one parameter, or one for each element if it is `by_value`."""

    code: ThreadCode

    def __init__(self, code: ThreadCode, columns: Types, shared: Types) -> None:
        super().__init__(code, columns, shared)
        self.row, self.stride = self._read_row(), code.given("stride", INT)
        self.by_value: set[str] = set()
        self.in_place: set[str] = set()
        self.parked: set[str] = set()
        self.variables: list[str] = []
        self._parameters: dict[str, list[Scalar]] = {}

    @property
    def parameters(self) -> list[str]:
        return [each.typed() for name in self.arguments for each in self._parameters[name]]

    def find_row_anew(self, names: Collection[str] = ()) -> None:
        """Work out the addresses of these columns again, lest old ones hold on to registers."""
        self.row = self._read_row()
        self.forget(names)
        for name in self.in_place.intersection(names, self._buffers):
            buffer = self._buffers[name]
            first = offset(self.pointer(name), buffer.kind, self.row)
            self._buffers[name] = replace(buffer, pointer=first)

    def _read_row(self) -> Scalar:
        listed = offset(self.code.given("rows", POINTER), INT, self.code.given("thread", INT))
        return self.code.here(f"load volatile i64, {listed.typed()}, align 8", INT)

    def pointer(self, name: str) -> Scalar:
        return self._given(name, POINTER, 1)[0]

    def place(self, name: str, row: Scalar, size: int) -> tuple[Scalar, Scalar]:
        return row, self.stride

    def read(self, name: str) -> Array:
        value = self.shared.get(name)
        if value is None or not is_small(value.shape):
            return super().read(name)
        if sum(self.shared[each].size for each in {name, *self.by_value}) > _MOST_BY_VALUE:
            return super().read(name)
        self.by_value.add(name)
        kind = kind_of(value.dtype)
        items = self._given(name, stored_kind(kind), value.size)
        items = [each.cast("trunc", BOOL) for each in items] if kind == BOOL else items
        return Array.of_items(self.code, value.shape, kind, items)

    def _allocate(self, name: str, kind: str, size: int) -> Buffer:
        code = self.code
        if name not in self.in_place and not is_small(self.columns[name].shape):
            return super()._allocate(name, kind, size)
        # The block takes no room. It only shows what depends on this value.
        blocks = (code.block(code.root),)
        if name in self.in_place:
            first = offset(self.pointer(name), kind, self.row)
            return Buffer(first, kind, False, blocks, stride=self.stride)
        if name in self.parked:
            store, length = code.name("@parked"), size * ptx.THREADS_PER_BLOCK
            array = f"[{length} x {stored_kind(kind)}]"
            code.declarations[f"{store} = internal addrspace(3) global {array} undef, align 8"] = (
                None
            )
            start = code.pure(f"addrspacecast ptr addrspace(3) {store} to ptr", POINTER, False, [])
            first = offset(start, kind, code.given("tid", INT))
            return Buffer(first, kind, False, blocks, stride=ptx.THREADS_PER_BLOCK)
        variable = code.given(code.name("lane"), POINTER)
        self.variables.append(f"{variable.text} = alloca [{size} x {stored_kind(kind)}], align 8")
        return Buffer(variable, kind, False, blocks)

    def _given(self, name: str, kind: str, count: int) -> list[Scalar]:
        if name not in self._parameters:
            self.arguments.append(name)
            names = (self.code.name("given") for _ in range(count))
            self._parameters[name] = [self.code.given(each, kind) for each in names]
        return self._parameters[name]


class ThreadDriver(Driver):
    """The kernel takes `count` of `rows`, the columns' `stride`, the most `steps` for a thread, and
    a place for the rows that are `left` running, with their number before them.
    """

    code: ThreadCode
    state: ThreadState

    def __init__(self, columns: Types, shared: Types, loops: bool) -> None:
        super().__init__(ThreadState(ThreadCode(), dict(columns), shared))
        self._loops = loops

    def module(self) -> tuple[str, int]:
        """The LLVM text, and the bytes of scratch memory that each thread needs."""
        lines, scratch_bytes = lay_out(self.code, "%scratch")
        own = ["i64 %count", "ptr %rows", "i64 %stride", "i64 %steps", "ptr %left"]
        text = ptx.kernel_text(
            [*own, *self.state.parameters],
            [f"%scratch = alloca [{scratch_bytes} x i8], align {ALIGNMENT}", *self.state.variables],
            lines,
            self.code.declarations,
        )
        return text, scratch_bytes

    def _feed(
        self, read: Collection[str], written: Collection[str], work: Callable[[Scalar], Scalar]
    ) -> None:
        state, lane = self.state, self.code.constant(0)
        used = {*read, *written} - state.shared.keys()
        state.in_place = {
            name
            for name in used
            if (name in self._cold or not is_small(state.columns[name].shape))
            and state.is_held_as_stored(name)
        }
        if self._loops:
            self._park({*written, "y0"} & used - state.in_place - _STEPPED)
        for name in sorted(used):
            state.buffer(name)
        # Only a map writes a column without reading it, and then it writes all of it.
        state.move_row(
            sorted(used.intersection(read) - state.in_place), lane, state.row, inward=True
        )
        work(self.code.constant(True, BOOL))
        state.move_row(sorted(set(written) - state.in_place), lane, state.row, inward=False)

    def _park(self, names: Collection[str]) -> None:
        sizes = {name: self.state.columns[name].size for name in sorted(names)}
        room = _MOST_PARKED
        for name in sorted(sizes, key=lambda name: -sizes[name]):
            if sizes[name] <= room and is_small(self.state.columns[name].shape):
                self.state.parked.add(name)
                room -= sizes[name]

    def _repeat(self, step: Callable[[Scalar], Scalar], busy: Scalar) -> Scalar:
        code = self.code
        for name in self.state.parked:
            self.state.settled.pop(name, None)

        def turn(values: list[Scalar]) -> tuple[list[Scalar], Scalar]:
            stopped, taken = step(busy), values[0] + 1
            return [taken, stopped], ~stopped & (taken < code.given("steps", INT))

        stopped = code.loop([code.constant(0), ~busy], turn)[1]
        self.state.find_row_anew()
        with code.branch(~stopped):
            position = code.here("atomicrmw add ptr %left, i64 1 monotonic", INT)
            Buffer(code.given("left", POINTER), INT, False).store(self.state.row, position + 1)
        return busy

    def _warm(self, mask: Scalar) -> None:
        self.state.find_row_anew(self._cold)

    def _record(self, mask: Scalar) -> None:
        state = self.state
        state.find_row_anew()
        first = state.read(SAVED).at(()) * state.columns[ROW].size * state.stride + state.row
        state.move(ROW, self.code.constant(0), RECORD, first, state.stride, inward=False)
