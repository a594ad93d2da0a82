import errno
import os
from pathlib import Path

import pytest

from waveforms.atomic import staged, together, write_text


def folder():
    return {path.name: path.read_text() for path in Path().iterdir()}


def fail(number, *name):
    raise OSError(number, os.strerror(number), *map(str, name))


def write_three(before_last):
    with together():
        write_text(Path("a"), "new")
        write_text(Path("b"), "new")
        with staged(Path("c"), stale=[Path("stale")]) as (draft,):
            draft.write_text("new")
            before_last()


@pytest.fixture
def old():
    for name in ("a", "c", "stale"):
        Path(name).write_text("old")
    return folder()


def test_files_appear_together(old):
    write_three(lambda: Path("seen").write_text(Path("a").read_text()))
    assert folder() == {"a": "new", "b": "new", "c": "new", "seen": "old"}


def test_a_full_disk_replaces_none_and_names_the_file(old):
    with pytest.raises(OSError, match=r"No space left on device: 'c'"):
        write_three(lambda: fail(errno.ENOSPC))
    assert folder() == old


def test_a_move_that_fails_undoes_the_earlier_ones(old, monkeypatch):
    move = Path.replace

    def refuse_c(draft, path):
        return fail(errno.EPERM, draft) if path.name == "c" else move(draft, path)

    monkeypatch.setattr(Path, "replace", refuse_c)
    with pytest.raises(PermissionError, match="'c'"):
        write_three(lambda: None)
    assert folder() == old


def test_a_read_only_disk_is_blamed_by_the_real_name(monkeypatch):
    for method in ("write_bytes", "unlink"):
        monkeypatch.setattr(Path, method, lambda path, *_, **__: fail(errno.EROFS, path))
    with pytest.raises(OSError, match=r"Read-only file system: 'a'"):
        write_text(Path("a"), "new")
