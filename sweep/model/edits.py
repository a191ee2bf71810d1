"""Make JAX look at a user's code again, so that an edited constant is seen.

JAX remembers the trace of a `jax.jit` helper, and of a named branch or loop body, for as long as
the function lives. It looks again only in a context that it has not met.
"""

import itertools
from contextlib import AbstractContextManager
from typing import Any

import jax

_context = jax.make_user_context(default_value=0)
_readings = itertools.count(1)
_latest = 0


def forget_traces() -> None:
    """Call this wherever the user may have changed something since the last trace."""
    global _latest
    _latest = next(_readings)


def as_it_is_now() -> AbstractContextManager[Any]:
    """The context in which to call a user's function."""
    return _context(_latest)
