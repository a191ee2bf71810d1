"""Keep Python's collector of cycles out of work that makes many objects and drops few."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def uncollected() -> Iterator[None]:
    """Of several threads in here, the one that paused the collector starts it again."""
    was_running = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_running:
            gc.enable()


@contextmanager
def importing() -> Iterator[None]:
    """What is made in here lasts, so it goes straight to the oldest generation."""
    with uncollected():
        young = gc.get_count()[0]
        yield
        # Thawing would also release what the user has frozen.
        if gc.get_count()[0] - young > 10_000 and not gc.get_freeze_count():
            gc.freeze()
            gc.unfreeze()
