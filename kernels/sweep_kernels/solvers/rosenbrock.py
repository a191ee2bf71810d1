"""The step of Rodas5P, a Rosenbrock method for stiff equations, and its dense output."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp

from sweep_kernels.lanes import keep
from sweep_kernels.linalg import dense
from sweep_kernels.solvers.combine import combine

ORDER = 5
# Steinebach (2023), in the transformed variables of Hairer & Wanner (1996, section IV.7).
# fmt: off
_GAMMA = 0.21193756319429014
_NODES = (0.0, 0.6358126895828704, 0.4095798393397535, 0.9769306725060716, 0.4288403609558664,
          1.0, 1.0, 1.0)
_TIME_WEIGHTS = (_GAMMA, -0.42387512638858027, -0.3384627126235924, 1.8046452872882734,
                 2.325825639765069, 0.0, 0.0, 0.0)
# Each stage after the sixth, and the result, adds the last increment to the last stage.
_STAGE_WEIGHTS = (
    (),
    (3.0,),
    (2.849394379747939, 0.45842242204463923),
    (-6.954028509809101, 2.489845061869568, -10.358996098473584),
    (2.8029986275628964, 0.5072464736228206, -0.3988312541770524, -0.04721187230404641),
    (-7.502846399306121, 2.561846144803919, -11.627539656261098, -0.18268767659942256,
     0.030198172008377946),
)
_COUPLINGS = (
    (),
    (-14.155112264123755,),
    (-17.97296035885952, -2.859693295451294),
    (147.12150275711716, -1.41221402718213, 71.68940251302358),
    (165.43517024871676, -0.4592823456491126, 42.90938336958603, -5.961986721573306),
    (24.854864614690072, -3.0009227002832186, 47.4931110020768, 5.5814197821558125,
     -0.6610691825249471),
    (30.91273214028599, -3.1208243349937974, 77.79954646070892, 34.28646028294783,
     -19.097331116725623, -28.087943162872662),
    (37.80277123390563, -3.2571969029072276, 112.26918849496327, 66.9347231244047,
     -40.06618937091002, -54.66780262877968, -9.48861652309627),
)
_DENSE_WEIGHTS = (
    (25.948786856663858, -2.5579724845846235, 10.433815404888879, -2.3679251022685204,
     0.524948541321073, 1.1241088310450404, 0.4272876194431874, -0.17202221070155493),
    (-9.91568850695171, -0.9689944594115154, 3.0438037242978453, -24.495224566215796,
     20.176138334709044, 15.98066361424651, -6.789040303419874, -6.710236069923372),
    (11.419903575922262, 2.8879645146136994, 72.92137995996029, 80.12511834622643,
     -52.072871366152654, -59.78993625266729, -0.15582684282751913, 4.883087185713722),
)
# fmt: on
# A pivot this far below 1 / (gamma h) means that elimination broke down.
_SMALLEST_PIVOT = 1e-4


def step(
    field: Callable[[Any, jax.Array], jax.Array],
    factor: Callable[[Any, jax.Array], dense.Factors],
    t0: Any,
    t1: Any,
    start: jax.Array,
    autonomous: bool,
) -> tuple[jax.Array, jax.Array, list[jax.Array]]:
    """The new state, its error and the increments. `factor(t, shift)` is of shift - Jacobian."""
    t0 = jnp.asarray(t0, jnp.result_type(t0, float))
    h = (t1 - t0).astype(start.dtype)
    per_h = 1 / h
    shift = per_h * (1 / _GAMMA)
    factors = factor(t0, shift)
    if not autonomous:
        drift = keep(h * jax.jvp(lambda t: field(t, start), (t0,), (jnp.ones_like(t0),))[1])

    k: list[jax.Array] = []
    stage = start
    for i, node in enumerate(_NODES):
        if i >= len(_STAGE_WEIGHTS):
            stage = keep(stage + k[-1])
        elif i:
            stage = keep(combine(_STAGE_WEIGHTS[i], k, start))
        b = field(t1 if node == 1 else t0 + node * h, stage)
        if i:
            b = b + per_h * combine(_COUPLINGS[i], k)
        if _TIME_WEIGHTS[i] and not autonomous:
            b = b + _TIME_WEIGHTS[i] * drift
        k.append(factors.solve(b))

    y1 = keep(stage + k[-1])
    return y1, jnp.where(factors.smallest_pivot > _SMALLEST_PIVOT * shift, k[-1], jnp.inf), k


def interpolate(
    t0: Any, t1: Any, t: Any, y0: jax.Array, y1: jax.Array, k: Sequence[jax.Array]
) -> jax.Array:
    """Of order 4."""
    s = ((t - t0) / jnp.where(t1 == t0, 1, t1 - t0)).astype(y0.dtype)
    a, b, c = (combine(weights, k) for weights in _DENSE_WEIGHTS)
    return y0 + s * (y1 - y0 + (1 - s) * (a + s * (b + s * c)))
