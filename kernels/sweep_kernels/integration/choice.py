"""Which solvers run. The automatic choice is made for each trajectory on its own.

An explicit solver hands over to Rodas5P once stability rather than accuracy has held its steps
back for a while. Rodas5P hands back for a trial, at ever longer intervals.
"""

from collections.abc import Container
from enum import Enum, auto
from functools import partial
from typing import Any

import numpy as np

from sweep_kernels.integration import taylor
from sweep_kernels.integration.coordinates import Coordinates
from sweep_kernels.integration.handover import Handback, Handover
from sweep_kernels.integration.stepping import Stepper
from sweep_kernels.lanes import Types
from sweep_kernels.solvers import stabilised
from sweep_kernels.solvers.methods import (
    ExplicitMethod,
    Method,
    NamedMethod,
    StiffMethod,
    Still,
    is_plain_explicit,
    is_rodas5p,
)

_TIGHT_RTOL = 1e-7
# A larger system is more often held back by stability, where a high order only costs more.
_MOST_FOR_HIGH_ORDER = 8
# An oscillation is often stiff for only a part of each lap.
_LASTING, _LASTING_BACK = Handover(2.5, 64, 0), Handback(1024)
# Most stiff trajectories have ended by then.
_BACK = Handback(256)
# The rest of the method's stable interval is left for the reactions.
_DISPERSING = Handover(stabilised.STABLE, 32, 16, diffusion=0.92 * stabilised.STABLE)
# Until movement holds steps back, fewer stages do.
_UNHINDERED = Handover(2.8, 12, 64)
# Where elimination fills in, a stiff step costs many explicit ones.
_DEARER = 100
_DEAR = _DISPERSING._replace(worth=20 * _DEARER, dearer=_DEARER)
_DEAR_BACK = Handback(16, diffusion=_DEARER * stabilised.STABLE)
_DISPERSING_BACK = Handback(96, diffusion=stabilised.STABLE)


class Role(Enum):
    OPENING = auto()
    EXPLICIT = auto()
    TIGHT_EXPLICIT = auto()
    LAST = auto()


def choose_steppers(
    coords: Coordinates,
    solver: Any,
    types: Types,
    high_order: bool,
    tangents: int = 0,
    lasting: bool = False,
) -> dict[Role, Stepper]:
    """Every stepper that may be needed, so that other tolerances compile nothing.

    Motion that is `lasting` is handed over only if it is stiff for long.
    """
    system, stepper = coords.system, partial(Stepper, coords, tangents=tangents)
    if system.discrete:
        return {Role.LAST: stepper(Still())}
    if solver is not None and is_plain_explicit(solver):
        return {Role.LAST: stepper(ExplicitMethod(solver))}
    # The iterations within other implicit solvers cannot carry tangents.
    if solver is not None and not is_rodas5p(solver) and not tangents:
        return {Role.LAST: stepper(Method(solver))}
    stiff = partial(stepper, StiffMethod(coords.factor, not coords.reads_time))
    if solver is not None:
        return {Role.LAST: stiff()}
    if system.diffusion is not None:
        # A second kernel is worth compiling only for the loops that take many steps.
        transport = system.diffusion.transport
        is_dear = transport.fills_in(system.shape[-1])
        if tangents or not (high_order or lasting or is_dear):
            return {Role.LAST: stiff()}
        handover = _DEAR if is_dear else _DISPERSING._replace(opens=not transport.is_chain)
        steppers = {
            Role.LAST: stiff(handback=_DEAR_BACK if is_dear else _DISPERSING_BACK),
            Role.EXPLICIT: stepper(stabilised.Stabilised5(), handover),
        }
        if high_order and handover.opens and not is_dear:
            steppers[Role.OPENING] = stepper(NamedMethod("Tsit5"), _UNHINDERED)
        return steppers
    back = None if tangents else _LASTING_BACK if lasting else _BACK
    if lasting and coords.is_large:
        back = _LASTING_BACK._replace(every=16)
    steppers = {Role.LAST: stiff(handback=back)}
    cost = 1.5 + system.shape[0] / 4  # of a stiff step, in steps of Tsit5
    if high_order and (series := taylor.method_for(coords, types)):
        # Its steps are stable up to |h λ| = 1.4 + 0.37 order, and cost about two of Tsit5.
        handover = Handover(1 + 0.3 * series.order, round(0.75 * cost), 3 * cost)
        return steppers | {Role.EXPLICIT: taylor.TaylorStepper(coords, series, handover)}
    handover = _LASTING if lasting else Handover(min(0.5 * cost, 2.5), round(1.5 * cost), 6 * cost)
    steppers[Role.EXPLICIT] = stepper(NamedMethod("Tsit5"), handover)
    if high_order and system.shape[0] <= _MOST_FOR_HIGH_ORDER and coords.dtype == np.float64:
        method = NamedMethod("Dopri8")
        steppers[Role.TIGHT_EXPLICIT] = stepper(method, Handover(3.5, 3, 3 * cost))
    return steppers


def first_role(steppers: dict[Role, Stepper]) -> Role:
    """That of the solver which every trajectory in space meets."""
    if Role.OPENING in steppers:
        return Role.OPENING
    handover = steppers[Role.EXPLICIT].handover if Role.EXPLICIT in steppers else None
    return Role.EXPLICIT if handover and handover.opens else Role.LAST


def explicit_role(roles: Container[Role], rtol: float) -> Role | None:
    if rtol <= _TIGHT_RTOL and Role.TIGHT_EXPLICIT in roles:
        return Role.TIGHT_EXPLICIT
    return Role.EXPLICIT if Role.EXPLICIT in roles else None
