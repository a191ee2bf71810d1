"""Which solvers run. The automatic choice is made for each trajectory on its own.

It opens with an explicit solver, and hands over to Rodas5P for good once stability rather than
accuracy has held the steps back for a while.
"""

from collections.abc import Container
from enum import Enum, auto
from functools import partial
from typing import Any

import diffrax
import numpy as np

from sweep_kernels.integration.coordinates import Coordinates
from sweep_kernels.integration.stepping import Handover, Stepper
from sweep_kernels.solvers.methods import ExplicitMethod, Method, is_plain_explicit
from sweep_kernels.solvers.rodas5p import Rodas5P

_TIGHT_RTOL = 1e-7
# A larger system is more often held back by stability, where a high order only costs more.
_MOST_FOR_HIGH_ORDER = 8
# An oscillation is often stiff for only a part of each lap.
_LASTING = Handover(2.5, 64, 0)


class Role(Enum):
    OPENING = auto()
    TIGHT_OPENING = auto()
    LAST = auto()


def choose_steppers(
    coords: Coordinates, solver: Any, high_order: bool, tangents: int = 0, lasting: bool = False
) -> dict[Role, Stepper]:
    """Every stepper that may be needed, so that other tolerances compile nothing.

    Motion that is `lasting` is handed over only if it is stiff for long.
    """
    system, stepper = coords.system, partial(Stepper, coords, tangents=tangents)
    if solver is not None and is_plain_explicit(solver):
        return {Role.LAST: stepper(ExplicitMethod(solver))}
    # The iterations within other implicit solvers cannot carry tangents.
    if solver is not None and not isinstance(solver, Rodas5P) and not tangents:
        return {Role.LAST: stepper(Method(solver))}
    steppers = {Role.LAST: stepper(Method(Rodas5P(coords.factor, not system.forced)))}
    if solver is None and system.diffusion is None:
        cost = 1.5 + system.shape[0] / 4  # of a stiff step, in steps of Tsit5
        handover = Handover(min(0.5 * cost, 2.5), round(1.5 * cost), 6 * cost)
        if lasting:
            handover = _LASTING
        steppers[Role.OPENING] = stepper(ExplicitMethod(diffrax.Tsit5()), handover)
        if high_order and system.shape[0] <= _MOST_FOR_HIGH_ORDER and coords.dtype == np.float64:
            method = ExplicitMethod(diffrax.Dopri8())
            steppers[Role.TIGHT_OPENING] = stepper(method, Handover(3.5, 3, 3 * cost))
    return steppers


def opening_role(roles: Container[Role], rtol: float) -> Role:
    if rtol <= _TIGHT_RTOL and Role.TIGHT_OPENING in roles:
        return Role.TIGHT_OPENING
    return Role.OPENING if Role.OPENING in roles else Role.LAST
