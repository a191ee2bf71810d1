"""The options of a call that decide where and how it runs, but never what it computes."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from sweep.arguments import whole_number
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
            if (value := getattr(self, name)) is not None:
                object.__setattr__(self, name, whole_number(value, name, 1))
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
