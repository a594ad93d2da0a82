"""The ways in which people name a library."""

import numpy as np
import pytest

from baseband import CmirError, run_exchange
from baseband.plan.library import originals
from tests.support import written

FILES = {"a.txt": b"one", "b.txt": b"two", "c.txt": b"three"}


def contents(files):
    return {file.name: file.open().read() for file in originals(files)}


@pytest.fixture
def folder(tmp_path):
    written(tmp_path / "library", {".DS_Store": b"x", "Thumbs.db": b"x"} | FILES)
    return tmp_path / "library"


def test_a_folder_is_a_library(cmir, folder, tmp_path):
    written(folder / "inner", FILES)
    run = cmir("exchange", folder, "--out", tmp_path / "out", "--json")
    assert [(file["name"], file["ok"]) for file in run.json["files"]] == [(n, True) for n in FILES]
    assert run.err.count("folders inside") == 1
    assert "K=3" in cmir("plan", folder, "--out", tmp_path / "plan").out


def test_an_empty_folder_is_named(cmir, tmp_path):
    run = cmir("exchange", tmp_path, "--dry-run")
    assert (run.status, f"{tmp_path} holds no files" in run.err) == (2, True)


def test_paths_come_in_any_container(folder):
    paths = [folder / name for name in FILES]
    for files in (folder, str(folder), [folder], set(paths), iter(paths), np.array(paths, str)):
        assert list(contents(files).items()) == list(FILES.items())
    assert contents({"new": paths[0]}) == {"new": b"one"}
    result = run_exchange(folder.glob("*.txt"))
    assert {file.name: file.data for file in result.files} == FILES


def test_contents_need_no_names():
    given = [b"one", bytearray(b"two"), np.array([1, 2], np.uint8)]
    assert contents(given) == {"file1": b"one", "file2": b"two", "file3": b"\1\2"}


@pytest.mark.parametrize(
    "content", [5, True, np.int64(5), np.array(5), 1.5, "text", None, [300], np.array([{}])]
)
def test_what_is_not_bytes_is_refused(content):
    with pytest.raises(CmirError, match="file b must be bytes"):
        run_exchange({"a": b"one", "b": content})


@pytest.mark.parametrize("files", [[], {}, None, 3, b"one", "a.txt", [5, 7], {1: b"x", 2: b"y"}])
def test_what_is_no_library_is_refused(files):
    with pytest.raises(CmirError):
        originals(files)
