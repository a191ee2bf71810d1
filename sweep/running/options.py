"""The options of a call that decide where and how it runs, but never what it computes."""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Integral
from typing import Any

from sweep.errors import InputError


@dataclass(frozen=True)
class Options:
    store: Any = None
    storage_options: Mapping[str, Any] | None = None
    overwrite: bool = False
    chunk_size: int | None = None
    threads: int | None = None
    client: Any = None
    progress: bool | None = None
    attrs: Mapping[str, Any] | None = None

    def __post_init__(self) -> None:
        for name in ("chunk_size", "threads"):
            value = getattr(self, name)
            if value is None:
                continue
            if isinstance(value, bool) or not isinstance(value, Integral) or value < 1:
                raise InputError(f"{name} must be a whole number, at least 1, not {value!r:.80}.")
            object.__setattr__(self, name, int(value))
        for name in ("overwrite", "progress"):
            # The text "no" is true, and must not delete a store.
            if getattr(self, name) not in (True, False, None):
                raise InputError(f"{name} must be True or False, not {getattr(self, name)!r:.80}.")
        for name in ("attrs", "storage_options"):
            if not isinstance(getattr(self, name), Mapping | None):
                raise InputError(f"{name} must be a mapping from name to value.")
        if self.client is not None and not hasattr(self.client, "nthreads"):
            raise InputError(
                f"client must be a dask.distributed.Client, not {self.client!r:.80}. For an "
                "address, pass Client(address)."
            )
        if self.client is not None and self.store is None:
            raise InputError(
                "A Dask client needs a store, because the workers write the results themselves. "
                "Give a path or URL that all of them can reach."
            )
