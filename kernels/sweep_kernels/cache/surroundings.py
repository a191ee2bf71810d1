"""What shapes every trace: our source code, the libraries, JAX's configuration and the CPU."""

import hashlib
import os
import sys
from collections.abc import Iterator
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

import jax
import llvmlite.binding as llvm
import psutil

from sweep_kernels.cache.keys import LIBRARIES, OWN, Unsure

# Modules of JAX that are imported later add options, which would change the keys midway.
_OPTIONS = tuple(sorted(jax.config.values))
_VARIABLES = ("JAX_", "XLA_", "EQX_")


def surroundings() -> tuple[Any, ...]:
    values = jax.config.values
    options = [f"{name} {values[name]!r}" for name in _OPTIONS]
    try:
        return sys.version, versions(), _source(), options, variables(), processor()
    except (OSError, psutil.Error) as error:
        raise Unsure(f"source code that cannot be read: {error}") from None


def variables() -> list[tuple[str, str]]:
    return sorted(each for each in os.environ.items() if each[0].startswith(_VARIABLES))


@cache
def processor() -> tuple[str, str, str]:
    """Even code for a GPU depends on it, through the last bits of constants."""
    features = llvm.get_host_cpu_features().flatten()
    return llvm.get_process_triple(), llvm.get_host_cpu_name(), features


@cache
def versions() -> list[str]:
    """Of those that have been imported, the version in memory and not that on disk."""
    try:
        return [
            getattr(sys.modules.get(name), "__version__", None) or metadata.version(name)
            for name in LIBRARIES
        ]
    except metadata.PackageNotFoundError as error:
        raise Unsure(f"the version of {error.name}") from None


def _source() -> str:
    """After an edit, the files no longer tell what this process has imported."""
    files = _source_files()
    if max(os.stat(path).st_mtime for path in files) > _process_start():
        raise Unsure("source code that was edited after this process began")
    return _hash_of(files)


@cache
def _source_files() -> tuple[str, ...]:
    def within(name: str) -> Iterator[str]:
        for root in getattr(sys.modules.get(name), "__path__", ()):
            for folder, _, names in os.walk(root):
                yield from (os.path.join(folder, each) for each in names if each.endswith(".py"))

    files = tuple(path for name in OWN for path in sorted(within(name)))
    if not files:
        raise Unsure("an installation without source files")
    return files


@cache
def _hash_of(files: tuple[str, ...]) -> str:
    return hashlib.sha256(b"\0".join(Path(path).read_bytes() for path in files)).hexdigest()


@cache
def _process_start() -> float:
    return psutil.Process().create_time()
