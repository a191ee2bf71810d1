"""An explicit Runge-Kutta pair of orders 5 and 4 for diffusion that is only mildly stiff.

Its eight evaluations are stable up to |h λ| = 13 along the real axis, where Tsit5's six reach 3.5.
The stability polynomial is the one that is least between -13 and -2. With that and the order
conditions held, the tableau was found by least squares on the error terms of order 6, on the
growth of stiff modes within a step, and with seven entries set to zero. The error estimate was
made to see every term of order 5, and the very end of the step.
"""

from typing import Any, NamedTuple

import jax
import numpy as np

from sweep_kernels.solvers.combine import combine
from sweep_kernels.solvers.methods import ExplicitMethod

STABLE = 13.0

# fmt: off
# The last row gives the result, whose slope begins the next step.
_STAGE_WEIGHTS = (
    (0.20053493237724707,),
    (0.10155777793636366, 0.1550678858327077),
    (0.161626608841113, -0.17241241993566714, 0.24179252894032244),
    (-0.10182957812516633, 0.17311242320522865, 0.3945134125895872, 0.09562735434394803),
    (0.22241030330541295, -0.32029894754868427, 0.0, 0.39202059988207744, 0.4605142008883241),
    (0.13091870632879155, 0.0, 0.0, 0.35378625983184564, 0.0, 0.3206951860286391),
    (0.0, 0.15848177119156776, 0.0, 0.19473773408267617, 0.39875583888185967, 0.0,
     0.24802465584389646),
    (0.07364682495764774, -0.001775047905757361, 0.1391474922748199, 0.21662264427003897,
     0.2206472379332015, 0.12198857859231887, 0.1595643368800989, 0.07015793299763147),
)
_ERROR_WEIGHTS = (
    0.004851494863318983, 0.014137528707147849, -0.12460983426062061, 0.07311226967051505,
    0.08072706971166561, -0.06761076992626487, 0.007392241234238004, -0.06388255655782694,
    0.07588255655782694,
)
# For each power of the share of the step, from the first. The dense output has order 4.
_DENSE_WEIGHTS = (
    (0.9996870822490662, 0.011018833789379517, -0.09666852503291319, 0.06923179014282779,
     0.041810245345914085, -0.05578797615335273, 0.028143249830751782, -0.013656492614245168,
     0.016221792442571506),
    (-3.154120123656215, 0.20828994927656114, -0.5835225087310913, 3.760274929637844,
     1.2643602974166153, -1.708010326213045, -0.5431792079174149, -1.3625496700332305,
     2.118456660219977),
    (3.6074969055455384, -0.6176049334462543, 3.4250355005013473, -7.86999080764796,
     -2.3862863305651465, 4.885177061295877, 1.2338915395257062, 3.2534712827391594,
     -5.53119021794827),
    (-1.379417039180742, 0.3965211024745563, -2.6056969744625227, 4.257106732137327,
     1.3007630257358187, -2.9993901803371608, -0.5592912445589442, -1.807107187094052,
     3.396511765285721),
)
# fmt: on


class _Tableau(NamedTuple):
    """What a step reads of diffrax's `ButcherTableau`, which is slow to import."""

    c: np.ndarray
    b_sol: np.ndarray
    b_error: np.ndarray
    a_lower: tuple[np.ndarray, ...]
    ssal: bool = True  # the last stage is the solution


class Stabilised5(ExplicitMethod):
    def __init__(self) -> None:
        self.order, self.reuses_slope = 5, True
        self.tableau = _Tableau(
            c=np.array([*map(sum, _STAGE_WEIGHTS[:-2]), 1, 1]),
            b_sol=np.array([*_STAGE_WEIGHTS[-1], 0]),
            b_error=np.array(_ERROR_WEIGHTS),
            a_lower=tuple(map(np.array, _STAGE_WEIGHTS)),
        )

    def interpolate(self, dense: dict[str, Any], t0: Any, t1: Any, t: Any) -> jax.Array:
        share, total = (t - t0) / (t1 - t0), 0
        for weights in _DENSE_WEIGHTS[::-1]:
            total = (total + combine(weights, dense["slopes"])) * share
        return dense["y0"] + (t1 - t0) * total
