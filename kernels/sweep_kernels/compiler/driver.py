"""The body of a kernel: a function of each row, or its time loop. A target feeds it the rows.

Columns that only guarded stages use are *cold*, and need not be at hand in every step.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Sequence

from sweep_kernels.compiler.arrays import Array
from sweep_kernels.compiler.scalars import Scalar
from sweep_kernels.compiler.state import State
from sweep_kernels.compiler.traces import Trace
from sweep_kernels.lanes import ROW, SAVED, STATUS, Loop, Types

# The shared value that holds the number of rows in each trajectory's record.
RECORD_LENGTH = "time_count"


class Driver(ABC):
    def __init__(self, state: State) -> None:
        self.code, self.state = state.code, state
        self._types = state.columns | state.shared
        self._cold: list[str] = []

    @abstractmethod
    def _feed(
        self, read: Collection[str], written: Collection[str], work: Callable[[Scalar], Scalar]
    ) -> None:
        """Bring rows to the lanes, and back. `work` maps the busy lanes to those it frees."""

    @abstractmethod
    def _repeat(self, step: Callable[[Scalar], Scalar], busy: Scalar) -> Scalar:
        """Take steps, and give the lanes to be freed. `step` maps a mask to those that stopped."""

    @abstractmethod
    def _warm(self, mask: Scalar) -> None:
        """Have the cold columns of these lanes at hand."""

    @abstractmethod
    def _record(self, mask: Scalar) -> None:
        """Append the ROW of these lanes to their records."""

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

            def step(mask: Scalar) -> Scalar:
                tried = [
                    state.detached(array, written) if is_used else None
                    for array, is_used in zip(attempt.emit(state), used, strict=True)
                ]
                for stage, update, guard in zip(loop.stages, updates, guards, strict=True):
                    if guard is None:
                        state.write(update.emit_changes(state, tried))
                    else:
                        self._guarded(update, guard, stage.repeat, tried, mask)
                return state.read(STATUS).at(()).differs(0)

            return self._repeat(step, busy)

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
                changes.pop(ROW).store_in(state.buffer(ROW))
                self._record(masks[0])
            # A lone lane is here only if it is due.
            state.write(changes, masks[0] if code.lanes > 1 else None)
            masks = [due()] if repeat else masks
            return masks, code.any_lane(masks[0])

        mask = due()
        with code.branch(code.any_lane(mask)):
            if (update.reads | update.result.keys()).intersection(self._cold):
                self._warm(mask)
            if repeat:
                state.forget(update.result)
                code.loop([mask], apply)
            else:
                apply([mask])
        state.forget(update.result)
