"""The tolerances by which long-run behaviour is judged."""

import numpy as np

from sweep_kernels.lanes import Table


def criteria(rtol: float, atol: float, dtype: np.dtype) -> Table:
    """Shared values for the long-run kernels. A loose `rtol` does not loosen the verdicts."""
    eps = float(np.finfo(dtype).eps)
    standard = max(1e-6, 100 * eps)
    careful = min(rtol, standard)
    # Laps are compared at a tolerance far below the drift of a weakly damped spiral.
    fine = min(careful, max(1e-3 * careful, 1e-11, 10 * eps))
    lap_noise = min(100 * max(fine, 1e-11), 5e-5)
    values = {
        "careful": careful / rtol,
        "fine": fine / rtol,
        "calm_rtol": 10 * standard,
        "calm_atol": 10 * min(atol, 1e-3 * standard),
        "lap_noise": lap_noise,
        "lap_remainder": min(20 * lap_noise, 1e-3),
        "lap_close": min(100 * standard, 1e-3),
    }
    return {name: np.asarray(value, dtype) for name, value in values.items()}
