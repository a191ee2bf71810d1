"""The tolerances by which behaviour is judged. None has a unit: each is a share of something."""

import numpy as np

# Roundings, each of one `eps`, that may add up in a rate or a derivative.
ROUNDINGS = 100
# Derivatives at zero are taken this far above it, where N**0.5 and N / (N + P) have a slope.
TRACE = {"float64": 1e-100, "float32": 1e-19}
# What such a trace can add to a rate or a derivative.
NEGLIGIBLE = {"float64": 1e-45, "float32": 0.0}
# Below this share of its own size, a variable has gone, for all that one moment can tell.
FAINT = 1e-6
# A rate of loss or gain, over the whole run so far, that shows a species to be still on its way.
STILL_FALLING = 1e-3
# Of the fastest rate, the most that rounding may change a Jacobian by.
JACOBIAN_HOLDS = 1e-2


def criteria(rtol: float, dtype: np.dtype) -> dict[str, np.ndarray]:
    """Shared values for the long-run kernels. A loose `rtol` does not loosen the verdicts."""
    eps = float(np.finfo(dtype).eps)
    standard = max(1e-6, ROUNDINGS * eps)
    careful = min(rtol, standard)
    # Laps are compared at a tolerance far below the drift of a weakly damped spiral.
    fine = min(careful, max(1e-3 * careful, 1e-11, 10 * eps))
    lap_noise = min(100 * max(fine, 1e-11), 5e-5)
    values = {
        "careful": careful / rtol,
        "fine": fine / rtol,
        # A calm step moves a variable by less than a share of its value plus one of its own size.
        "calm_rtol": 10 * standard,
        "calm_share": 1e-2 * standard,
        # Below this share of its own size, a species has no say in whether a lap closes.
        "hidden_share": 1e-3 * standard,
        "lap_noise": lap_noise,
        "lap_remainder": min(20 * lap_noise, 1e-3),
        "lap_close": min(100 * standard, 1e-3),
    }
    return {name: np.asarray(value, dtype) for name, value in values.items()}


def uneven(shape: tuple[int, ...], turn: int = 0) -> np.ndarray:
    """Numbers from 0.5 to 1.5 with no simple ratios, so that a probe meets no symmetry."""
    count = np.arange(1, int(np.prod(shape)) + 1).reshape(shape)
    return 0.5 + (count * 0.6180339887 + (count + turn) ** 1.5 * turn**0.5) % 1
