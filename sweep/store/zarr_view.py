"""A `Folder` as zarr's kind of store, for file systems that zarr cannot drive itself."""

import asyncio
from collections.abc import AsyncIterator, Iterable
from typing import Any

from zarr.abc.store import OffsetByteRequest, RangeByteRequest, Store

from sweep.store.metadata import RECORDS


class ZarrView(Store):
    supports_writes = supports_deletes = supports_listing = True

    def __init__(self, folder: Any, read_only: bool = False) -> None:
        super().__init__(read_only=read_only)
        self._folder = folder

    def __eq__(self, other: object) -> bool:
        return isinstance(other, ZarrView) and other._folder.name == self._folder.name

    def with_read_only(self, read_only: bool = False) -> "ZarrView":
        return ZarrView(self._folder, read_only)

    async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Any:
        data = await asyncio.to_thread(self._folder.read, key)
        if data is None:
            return None
        if isinstance(byte_range, RangeByteRequest):
            data = data[byte_range.start : byte_range.end]
        elif isinstance(byte_range, OffsetByteRequest):
            data = data[byte_range.offset :]
        elif byte_range is not None:
            data = data[-byte_range.suffix :]
        return prototype.buffer.from_bytes(data)

    async def get_partial_values(self, prototype: Any, key_ranges: Iterable[Any]) -> list[Any]:
        return [await self.get(key, prototype, byte_range) for key, byte_range in key_ranges]

    async def exists(self, key: str) -> bool:
        return await asyncio.to_thread(self._folder.has, key)

    async def set(self, key: str, value: Any) -> None:
        self._check_writable()
        await asyncio.to_thread(self._folder.write, key, value.to_bytes())

    async def delete(self, key: str) -> None:
        self._check_writable()
        await asyncio.to_thread(self._folder.remove, key)

    async def delete_dir(self, prefix: str) -> None:
        async for name in self.list_dir(prefix):
            await self.delete(f"{prefix.rstrip('/')}/{name}".lstrip("/"))

    async def list_dir(self, prefix: str) -> AsyncIterator[str]:
        for name in await asyncio.to_thread(self._folder.names, prefix.rstrip("/")):
            if name != RECORDS:
                yield name

    async def list_prefix(self, prefix: str) -> AsyncIterator[str]:
        async for name in self.list_dir(prefix):
            key = f"{prefix.rstrip('/')}/{name}".lstrip("/")
            if await self.exists(key):
                yield key
            else:
                async for below in self.list_prefix(key):
                    yield below

    def list(self) -> AsyncIterator[str]:
        return self.list_prefix("")
