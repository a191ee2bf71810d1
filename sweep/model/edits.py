"""Make JAX look at a user's code again, so that an edited constant is seen.

JAX remembers the trace of a `jax.jit` helper, and of a named branch or loop body, for as long as
the function lives. It looks again only in a context that it has not met.
"""

import itertools
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from typing import Any

import jax

_context = jax.make_user_context(default_value=0)
_readings = itertools.count(1)
_latest = 0
_is_reading = ContextVar("is_reading", default=False)


def forget_traces() -> None:
    """Call this wherever the user may have changed something since the last trace."""
    global _latest
    if not _is_reading.get():
        _latest = next(_readings)


@contextmanager
def one_reading() -> Iterator[None]:
    """Forget traces once for all that is read in here, since JAX's own are forgotten too."""
    forget_traces()
    token = _is_reading.set(True)
    try:
        yield
    finally:
        _is_reading.reset(token)


def as_it_is_now() -> AbstractContextManager[Any]:
    """The context in which to call a user's function."""
    return _context(_latest)
