"""Read and write whole chunks of results, each vouched for by a receipt.

A receipt is written after all of a chunk's variables. It names the sweep and holds each
variable's checksum, so a chunk that is half written, damaged, misplaced or left by another run is
never taken for a result.
"""

import json
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sweep.errors import StoreError
from sweep.store import codec
from sweep.store.folder import Folder
from sweep.store.layout import Column
from sweep.store.manifest import Manifest
from sweep.store.metadata import RECORDS, chunk_key, to_json
from sweep_kernels.outcomes import Outcome

RECEIPTS = f"{RECORDS}/done"


class DamagedChunk(StoreError):
    """A chunk that was once complete no longer matches its receipt."""


class Receipt(NamedTuple):
    sweep: str
    # Per variable, the checksums it may have: two while it is being replaced, else one.
    checksums: dict[str, list[int]]
    # The number of trajectories with each outcome.
    tally: list[int]
    # Rows that are being replaced. They count as not run; the other rows are safe throughout.
    pending: list[int]


@dataclass(frozen=True)
class Chunks:
    folder: Folder
    manifest: Manifest
    columns: Mapping[str, Column]

    def receipt(self, number: int) -> Receipt | None:
        """None for a chunk that has not been completed."""
        key = f"{RECEIPTS}/{number}"
        data = self.folder.read(key)
        if data is None:
            return None
        try:
            receipt = Receipt(**json.loads(data))
            whole = set(receipt.checksums) == set(self.columns)
        except (ValueError, TypeError):
            whole = False
        if not whole:
            raise self._damaged(key, "cannot be read")
        if receipt.sweep != self.manifest.digest:
            raise self._damaged(key, "belongs to another sweep")
        # An earlier release knew fewer outcomes.
        return receipt._replace(tally=[*receipt.tally, *[0] * len(Outcome)][: len(Outcome)])

    def verify(self, number: int, receipt: Receipt) -> None:
        for name in self.columns:
            self._fetch(number, name, receipt)

    def read(self, number: int, name: str, receipt: Receipt) -> np.ndarray:
        """One variable, with a row for each trajectory of a full chunk."""
        column = self.columns[name]
        shape = (self.manifest.chunking.size, *column.shape)
        array = codec.decode(self._fetch(number, name, receipt), column.dtype, shape)
        array[receipt.pending] = column.fill
        return array

    def write(self, number: int, arrays: Mapping[str, np.ndarray]) -> None:
        checksums, last, data = {}, None, b""
        position = self.manifest.chunking.position(number)

        def files(names: Iterable[str]) -> Iterator[tuple[str, bytes]]:
            nonlocal last, data
            for name in names:
                if arrays[name] is not last:  # several variables in a row may be one array
                    last, data = arrays[name], codec.encode(arrays[name])
                checksums[name] = [codec.checksum(data)]
                yield self._key(position, name), data

        # With `outcome` last, even a reader that ignores receipts sees no half-written result.
        self.folder.write_all(files(name for name in self.columns if name != "outcome"))
        self.folder.write_all(files(["outcome"]))
        self._sign(number, checksums, arrays, [])

    def amend(
        self, number: int, arrays: Mapping[str, np.ndarray], rows: np.ndarray, old: Receipt
    ) -> None:
        """Replace `rows` of a complete chunk, such that a crash can lose nothing but those rows."""
        either = {
            name: [*old.checksums[name], codec.checksum(codec.encode(arrays[name]))]
            for name in self.columns
        }
        self._sign(number, either, arrays, rows.tolist())
        self.write(number, arrays)

    def _sign(
        self,
        number: int,
        checksums: dict[str, list[int]],
        arrays: Mapping[str, np.ndarray],
        pending: list[int],
    ) -> None:
        counts = tally(arrays["outcome"][: len(self.manifest.chunking.trajectories(number))])
        receipt = Receipt(self.manifest.digest, checksums, counts.tolist(), pending)
        self.folder.write(f"{RECEIPTS}/{number}", to_json(receipt._asdict()))

    def _fetch(self, number: int, name: str, receipt: Receipt) -> bytes:
        key = self._key(self.manifest.chunking.position(number), name)
        data = self.folder.read(key)
        if data is None:
            raise self._damaged(key, "is missing")
        if not codec.is_intact(data) or codec.checksum(data) not in receipt.checksums[name]:
            raise self._damaged(key, "fails its checksum")
        return data

    def _key(self, position: tuple[int, ...], name: str) -> str:
        return chunk_key(name, position + (0,) * len(self.columns[name].shape))

    def _damaged(self, key: str, fault: str) -> DamagedChunk:
        return DamagedChunk(
            f"The store {self.folder.name} has a damaged chunk: {key} {fault}. Run the same sweep "
            "on it again, which computes only what is damaged or missing."
        )


def tally(outcomes: np.ndarray) -> np.ndarray:
    """The number of trajectories with each outcome."""
    return np.array([np.count_nonzero(outcomes == code.value) for code in Outcome])
