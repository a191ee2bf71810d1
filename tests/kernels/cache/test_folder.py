"""The cache's files: private, whole, bounded, and never the cause of an error."""

import os
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from sweep_kernels.cache import folder

A, B, C = (letter * 64 for letter in "abc")
posix = pytest.mark.skipif(sys.platform == "win32", reason="modes and owners")


@pytest.fixture(autouse=True)
def place(tmp_path, monkeypatch):
    monkeypatch.setenv("SWEEP_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


@posix
def test_the_folder_and_its_files_are_private(place):
    folder.write(A, b"code")
    assert folder.read(A) == b"code"
    assert folder.read(B) is None
    assert not any(path.stat().st_mode & 0o077 for path in (place, *place.iterdir()))


@pytest.mark.parametrize(
    "damage", [lambda old: old[:-1], lambda old: old[:-1] + b"!", lambda _: b""]
)
def test_a_damaged_file_is_not_read_and_is_replaced(place, damage):
    folder.write(A, b"code")
    (path,) = place.iterdir()
    path.write_bytes(damage(path.read_bytes()))
    assert folder.read(A) is None
    folder.write(A, b"code")
    assert folder.read(A) == b"code"


def test_a_file_under_another_name_is_not_read(place):
    folder.write(A, b"code")
    (place / f"{A}.sweep").rename(place / f"{B}.sweep")
    assert folder.read(B) is None


@posix
def test_what_others_could_have_written_is_not_read(place, monkeypatch):
    folder.write(A, b"code")
    for path in (place, place / f"{A}.sweep"):
        for others in (0o020, 0o002):
            path.chmod(0o700 | others)
            assert folder.read(A) is None
        path.chmod(0o755)
        assert folder.read(A) == b"code"
    monkeypatch.setattr(os, "geteuid", lambda: place.stat().st_uid + 1)
    folder.write(B, b"code")
    assert folder.read(A) is None
    assert len(list(place.iterdir())) == 1


def test_a_place_that_cannot_be_written_is_no_error(place):
    place.write_text("a file")
    folder.write(A, b"code")
    assert folder.read(A) is None


def test_what_was_used_longest_ago_goes_first_and_no_other_file(place, monkeypatch):
    monkeypatch.setattr(folder, "_MOST_BYTES", 2500)
    folder.write(A, bytes(1000))
    folder.write(B, bytes(1000))
    (place / "thesis.sweep").write_bytes(bytes(5000))
    (place / f"{C}.sweep.draft").write_bytes(bytes(1000))
    for age, name in enumerate((f"{B}.sweep", f"{A}.sweep", f"{C}.sweep.draft", "thesis.sweep")):
        os.utime(place / name, (1e9 - age, 1e9 - age))
    folder.read(A)
    folder.write(C, bytes(1000))
    assert {path.name for path in place.iterdir()} == {f"{A}.sweep", f"{C}.sweep", "thesis.sweep"}


@posix
def test_readers_among_writers_always_find_a_whole_file():
    versions = [bytes([number]) * 100_000 for number in range(4)]

    def work(content):
        return {folder.write(A, content) or folder.read(A) for _ in range(20)}

    with ThreadPoolExecutor(4) as threads:
        assert set().union(*threads.map(work, versions)) <= set(versions)


@pytest.mark.skipif(sys.platform != "linux", reason="the usual place differs")
def test_the_place_is_the_usual_one_unless_named_or_off(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.delenv("XDG_CACHE_HOME", raising=False)
    monkeypatch.delenv("SWEEP_CACHE")
    assert folder.place() == tmp_path / ".cache" / "ode-sweep"
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "scratch"))
    assert folder.place() == tmp_path / "scratch" / "ode-sweep"
    monkeypatch.setenv("SWEEP_CACHE", "Off")
    monkeypatch.chdir(tmp_path)
    folder.write(A, b"code")
    assert not list(tmp_path.iterdir())
