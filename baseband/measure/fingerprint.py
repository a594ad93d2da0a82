"""Tells whether a function is the one that an earlier process was given.

A fingerprint covers the function's instructions, constants, defaults and closure, the globals that
it uses, and in turn all of the user's own functions, classes and objects among those. It ignores
comments, docstrings, layout, and the file or notebook cell that holds them. An installed library
counts by name alone, so that upgrading NumPy does not end a sweep.
"""

import copyreg
import dis
import hashlib
import importlib
import site
import sys
import sysconfig
from bisect import bisect_left
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

_OUR_PACKAGES = ("baseband", "phy", "waveforms")
_LAYOUT = ("NOP", "RESUME", "PRECALL", "PUSH_NULL", "EXTENDED_ARG", "NOT_TAKEN")
"""Instructions that depend on line breaks, or on what else was compiled with the function."""


def fingerprint(value: object) -> str:
    """A SHA-256 that is the same in every process of one version of Python.

    >>> def scaler(gain):
    ...     return lambda x: gain * x
    >>> fingerprint(scaler(2)) == fingerprint(scaler(2)) != fingerprint(scaler(3))
    True
    """
    return _Walk(value).digest(value)


class _Walk:
    def __init__(self, root: object) -> None:
        self._root = root
        # The values are kept, so that no id is used twice.
        self._seen: dict[int, tuple[object, str]] = {}

    def digest(self, value: object) -> str:
        if type(value) in (type(None), bool, int, float, complex, str):
            return repr(value)
        if isinstance(value, bytes):
            return hashlib.sha256(value).hexdigest()
        if id(value) not in self._seen:
            self._seen[id(value)] = value, "a cycle"
            parts = [type(value).__name__, *map(self.digest, self._parts(value))]
            self._seen[id(value)] = value, self.digest(ascii(parts).encode())
        return self._seen[id(value)][1]

    def _parts(self, value: Any) -> list[Any]:
        if type(value) in (tuple, list):
            return list(value)
        if isinstance(value, set | frozenset):
            return sorted(map(self.digest, value))
        if type(value) is dict:
            return list(value.items())
        if isinstance(value, np.ndarray):
            content = value.tolist() if value.dtype.hasobject else value.tobytes()
            return [value.dtype.str, value.shape, content]
        if isinstance(value, ModuleType):
            return [value.__name__]
        if isinstance(value, CodeType):
            return _instructions(value)
        if isinstance(value, MethodType):
            return [value.__func__, value.__self__]
        if isinstance(value, property):
            return [value.fget]
        if value is not self._root and (name := _library_name(value)):
            return [name]
        if isinstance(value, FunctionType):
            defaults = value.__defaults__, value.__kwdefaults__
            return [value.__code__, defaults, vars(value), *_surroundings(value)]
        if isinstance(value, type):
            members = sorted(vars(value).items())
            return [value.__bases__, [m for m in members if callable(m[1]) or _is_own(m[0])]]
        return _state(value)


def _instructions(code: CodeType) -> list[Any]:
    """Each instruction with its operand's value. Jumps count instructions, not bytes."""
    bytecode: Any = dis.Bytecode(code)
    kept = [each for each in bytecode if each.opname not in _LAYOUT]
    offsets = [each.offset for each in kept]
    steps = [
        (
            each.opname.replace("LOAD_METHOD", "LOAD_ATTR"),
            bisect_left(offsets, each.argval) if each.opcode in dis.hasjrel else each.argval,
        )
        for each in kept
    ]
    handlers = [
        [bisect_left(offsets, at) for at in each[:3]] for each in bytecode.exception_entries
    ]
    # Python 3.11 leaves the names of keyword arguments unresolved.
    keywords = [code.co_consts[each.arg] for each in kept if each.opname == "KW_NAMES"]
    steps = [step for step in steps if step[0] != "KW_NAMES"]
    arguments = code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]
    return [arguments, steps, handlers, keywords]


def _surroundings(function: FunctionType) -> Iterator[object]:
    """The values that a function takes from outside itself."""
    used = list(_every_instruction(function.__code__))
    names = sorted({each.argval for each in used if each.opcode in dis.hasname})
    read = sorted({each.argval for each in used if each.opname in ("LOAD_GLOBAL", "LOAD_NAME")})
    values = [function.__globals__.get(name) for name in read]
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # The variable is not bound yet.
            values.append(cell.cell_contents)
    for each in used:
        if each.opname == "IMPORT_NAME" and each.argval:
            with suppress(ImportError):
                values.append(importlib.import_module(each.argval))
    for value in values:  # It grows: of the user's own modules, the names that the function uses.
        yield value
        if isinstance(value, ModuleType) and not _is_library(value.__name__):
            members = [vars(value)[name] for name in names if name in vars(value)]
            values += [each for each in members if not any(each is known for known in values)]


def _every_instruction(code: CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _every_instruction(constant)


def _state(value: Any) -> list[Any]:
    """What pickling would keep of an object; of one that does not pickle, its type."""
    if hasattr(value, "__wrapped__"):  # As from numba.njit, functools.cache or staticmethod.
        return [value.__wrapped__]
    with suppress(Exception):  # A tensor's pickle holds the address of its memory.
        return [value.detach().cpu().numpy()] if hasattr(value, "detach") else _reduced(value)
    return [type(value), getattr(value, "func", None)]


def _reduced(value: Any) -> list[Any]:
    reducer = copyreg.dispatch_table.get(type(value))
    recipe = reducer(value) if reducer else value.__reduce_ex__(4)
    if isinstance(recipe, str):
        return [recipe]
    return [list(part) if isinstance(part, Iterator) else part for part in recipe]


def _is_own(member: str) -> bool:
    """Python adds members of its own to a class, some only once it has been pickled."""
    return not member.startswith(("__", "_abc_"))


def _library_name(value: Any) -> str | None:
    """The name of a library's function or class. One made by a call has state, and gets None."""
    module, name = (getattr(value, each, None) for each in ("__module__", "__qualname__"))
    if not (isinstance(module, str) and isinstance(name, str) and _is_library(module)):
        return None
    if isinstance(value, FunctionType) and "<" in name:
        return None
    return f"{module.partition('.')[0]}.{name}"  # Libraries move things between their modules.


def _is_library(module: str) -> bool:
    package = module.partition(".")[0]
    if package in _OUR_PACKAGES or package in sys.stdlib_module_names:
        return True
    file = getattr(sys.modules.get(module), "__file__", None)
    homes = (*site.getsitepackages(), site.getusersitepackages(), sysconfig.get_path("purelib"))
    return bool(module != "__main__" and file and any(map(Path(file).is_relative_to, homes)))
