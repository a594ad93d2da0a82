"""Files that appear under their real names whole, or not at all."""

import os
import secrets
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

_Move = tuple[Path | None, Path]
"""A draft and its real name. With no draft, the file is to be deleted."""
_deferred: ContextVar[list[_Move] | None] = ContextVar("deferred", default=None)


@contextmanager
def staged(*paths: Path, stale: Sequence[Path] = ()) -> Iterator[list[Path]]:
    """Yield a hidden stand-in for each path, and move them all into place on success.

    The caller writes and closes the stand-ins. After an error or an interrupt they are removed,
    whatever stood under the real names is untouched, and the error names a real path. The files
    in `stale` are deleted on success.
    """
    for path in paths:
        if path.is_dir():
            raise IsADirectoryError(21, "Is a directory", str(path))
        path.parent.mkdir(parents=True, exist_ok=True)
    drafts = [_hidden(path) for path in paths]
    moves: list[_Move] = [*zip(drafts, paths, strict=True), *((None, path) for path in stale)]
    try:
        yield drafts
    except BaseException as error:
        if isinstance(error, OSError) and error.errno:
            real = {str(draft): str(path) for draft, path in zip(drafts, paths, strict=True)}
            # A failed write names no file. It was the last one begun.
            begun = [draft for draft in drafts if os.path.lexists(draft)] or drafts[:1]
            named = error.filename or next(reversed(begun), None)
            error.filename = real.get(str(named), named)
        _discard(moves)
        raise
    if (waiting := _deferred.get()) is None:
        _commit(moves)
    else:
        waiting += moves


@contextmanager
def together() -> Iterator[None]:
    """Hold back every file that this thread stages in the block: all appear at its end, or none."""
    if _deferred.get() is not None:
        yield
        return
    moves: list[_Move] = []
    token = _deferred.set(moves)
    try:
        yield
    except BaseException:
        _discard(moves)
        raise
    finally:
        _deferred.reset(token)
    _commit(moves)


def write_text(path: Path, text: str) -> None:
    """Write UTF-8 text atomically, with its line ends as given."""
    with staged(path) as (draft,):
        draft.write_bytes(text.encode())


def _hidden(path: Path) -> Path:
    return path.with_name(f".cmir-{secrets.token_hex(6)}.part")


def _commit(moves: Sequence[_Move]) -> None:
    """If one move fails, the earlier ones are undone from hard links to the old files."""
    undo: list[_Move] = []
    try:
        for draft, path in moves:
            if not os.path.lexists(path):
                undo.append((None, path))
            elif len(moves) > 1:
                with suppress(OSError):  # Not every file system has hard links.
                    os.link(path, old := _hidden(path))
                    undo.append((old, path))
            _move(draft, path)
    except BaseException:
        for move in reversed(undo):
            with suppress(OSError):
                _move(*move)
        raise
    finally:
        _discard([*moves, *undo])


def _move(draft: Path | None, path: Path) -> None:
    try:
        if draft:
            draft.replace(path)
        else:
            path.unlink(missing_ok=True)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None


def _discard(moves: Sequence[_Move]) -> None:
    for draft in filter(None, (draft for draft, _ in moves)):
        with suppress(OSError):  # A read-only disk refuses even to look for it.
            draft.unlink()
