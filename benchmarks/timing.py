"""Wall-clock timing."""

import time
from collections.abc import Callable

_FEWEST, _MOST = 3, 15
_LEAST_SECONDS, _MOST_SECONDS = 0.6, 2.0


def timed(call: Callable[[], object]) -> float:
    start = time.perf_counter()
    call()
    return time.perf_counter() - start


def best_time(call: Callable[[], object], quick: bool) -> float:
    """The best of three calls; of more when they are short, and of fewer when they are long."""
    times = [timed(call)]
    while not quick and len(times) < _MOST:
        if sum(times) > (_MOST_SECONDS if len(times) < _FEWEST else _LEAST_SECONDS):
            break
        times.append(timed(call))
    return min(times)
