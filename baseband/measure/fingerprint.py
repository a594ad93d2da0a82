"""Tells whether a function is the one that an earlier process was given.

A fingerprint covers the function's instructions, constants, defaults and closure, the globals that
it uses, and in turn all of the user's own functions, classes and objects among those. It ignores
comments, docstrings, layout, and the file or notebook cell that holds them. An installed library
counts by name alone, so that upgrading NumPy does not end a sweep.

No reading of code shows what a function takes from a file, the environment or a computed name.
`response` covers that: it samples what the function returns for a fixed input.
"""

import copyreg
import dis
import hashlib
import importlib
import io
import sys
import threading
from bisect import bisect_left
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

UNKNOWN = "unknown:"
"""Starts the fingerprint of a function that uses an object whose state cannot be read."""

_OUR_PACKAGES = ("baseband", "phy", "waveforms")
_LAYOUT = ("NOP", "RESUME", "PRECALL", "PUSH_NULL", "EXTENDED_ARG", "NOT_TAKEN")
"""Instructions that depend on line breaks, or on what else was compiled with the function."""
_PLAIN_WRAPPERS = ("builtins", "functools", "numba", "numpy", "jax", "jaxlib")
"""Packages whose decorators cache or compile a function, and leave its values alone."""
_LOCKS = (type(threading.Lock()), type(threading.RLock()))
_MADE_BY_PYTHON = 1 << 9
"""The flag of a class that is not built into the interpreter."""
_SAMPLES = 8


def fingerprint(value: object) -> str:
    """A SHA-256 that is the same in every process of one version of Python.

    Where there can be none, it is UNKNOWN followed by the type that stands in the way.

    >>> def scaler(gain):
    ...     return lambda x: gain * x
    >>> fingerprint(scaler(2)) == fingerprint(scaler(2)) != fingerprint(scaler(3))
    True
    >>> fingerprint(scaler(x for x in range(3)))
    'unknown:generator'
    """
    walk = _Walk(value)
    digest = walk.digest(value)
    while members := walk.unread_members():
        digest = walk.digest([digest, members])
    return UNKNOWN + walk.opaque[0] if walk.opaque else f"sha256:{digest}"


def response(function: Callable[..., Any], *arguments: Any) -> list[float] | None:
    """A few fixed projections of the real array that a function returns.

    None if the function fails, or answers differently when asked again. A copy is called where one
    can be made, so that the function's caches stay as they are.
    """
    import cloudpickle

    with suppress(Exception):
        function = cloudpickle.loads(cloudpickle.dumps(function))
    with suppress(Exception):
        first, second = (np.array(function(*map(np.copy, arguments)), float) for _ in range(2))
        if np.isfinite(first).all() and np.allclose(first, second, rtol=1e-6, atol=0):
            angles = np.outer(np.arange(1, _SAMPLES + 1), np.arange(1, first.size + 1) ** 2)
            return list(map(float, np.cos(angles) @ first.ravel()))
    return None


class _Walk:
    def __init__(self, root: object) -> None:
        self._root = root
        # The values are kept, so that no id is used twice.
        self._seen: dict[int, tuple[object, str]] = {}
        self._names: set[str] = set()
        self._modules: dict[str, ModuleType] = {}
        self._read: set[tuple[str, str]] = set()
        self.opaque: list[str] = []

    def unread_members(self) -> list[object]:
        """Of the user's modules, the members that any code so far names, and that are not counted.

        A module may be handed from one function to another, or a member named in a string.
        """
        unread = [
            (title, name, vars(module)[name])
            for title, module in sorted(self._modules.items())
            for name in sorted(self._names & vars(module).keys())
            if (title, name) not in self._read and _is_own(name)
        ]
        self._read |= {each[:2] for each in unread}
        return list(unread)

    def digest(self, value: object) -> str:
        if isinstance(value, str) and value.isidentifier():
            self._names.add(value)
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
            content = value.tolist() if value.dtype.hasobject else np.asarray(value).tobytes()
            extras = [np.ma.getmaskarray(value)] if hasattr(value, "mask") else []
            return [value.dtype.str, value.shape, content, *extras]
        if isinstance(value, ModuleType):
            if not _is_library(value.__name__):
                self._modules[value.__name__] = value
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
            return [value.__code__, defaults, vars(value), *self._surroundings(value)]
        if isinstance(value, type):
            members = sorted(vars(value).items())
            return [value.__bases__, [m for m in members if callable(m[1]) or _is_own(m[0])]]
        return self._state(value)

    def _surroundings(self, function: FunctionType) -> Iterator[object]:
        """The values that a function takes from outside itself."""
        used = list(_every_instruction(function.__code__))
        names = sorted({each.argval for each in used if each.opcode in dis.hasname})
        read = sorted({each.argval for each in used if each.opname in ("LOAD_GLOBAL", "LOAD_NAME")})
        values = [function.__globals__.get(name) for name in read]
        for cell in function.__closure__ or ():
            with suppress(ValueError):  # The variable is not bound yet.
                values.append(cell.cell_contents)
        values += _imports(used, function.__globals__)
        for value in values:  # It grows: of the user's modules, the names that the function uses.
            yield value
            if isinstance(value, ModuleType) and not _is_library(value.__name__):
                members = [vars(value)[name] for name in names if name in vars(value)]
                values += [each for each in members if not any(each is known for known in values)]
                self._read |= {(value.__name__, name) for name in names}

    def _state(self, value: Any) -> list[Any]:
        """What pickling keeps of an object, and the attributes that it would leave out."""
        kind = type(value)
        is_plain = kind.__module__.partition(".")[0] in _PLAIN_WRAPPERS and kind is not partial
        if is_plain and hasattr(value, "__wrapped__"):
            return [value.__wrapped__]
        if not _is_library(kind.__module__) and _pickles_its_own_way(kind):
            return [kind, object.__getstate__(value)]
        with suppress(Exception):  # A tensor's pickle holds the address of its memory.
            return [value.detach().cpu().numpy()] if hasattr(value, "detach") else _reduced(value)
        is_log = isinstance(value, io.IOBase) and (value.closed or not value.readable())
        if not (is_log or isinstance(value, _LOCKS) or hasattr(kind, "__get__")):
            self.opaque.append(kind.__name__)
        return [kind, getattr(value, "func", None)]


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


def _imports(used: list[dis.Instruction], names: dict[str, Any]) -> Iterator[ModuleType]:
    """The modules that the instructions import. An import follows its level and its `from` list."""
    steps = [each for each in used if each.opname not in _LAYOUT]
    for level, wanted, step in zip(steps, steps[1:], steps[2:], strict=False):
        if step.opname != "IMPORT_NAME":
            continue
        with suppress(ImportError):
            bound = importlib.__import__(step.argval, names, None, wanted.argval, level.argval)
            named = bound if wanted.argval else importlib.import_module(step.argval)
            yield named
            if bound is not named and not _is_library(bound.__name__):
                yield bound


def _every_instruction(code: CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _every_instruction(constant)


def _pickles_its_own_way(kind: type) -> bool:
    own = (each for each in kind.__mro__ if not _is_library(each.__module__))
    return any({"__getstate__", "__reduce__", "__reduce_ex__"} & vars(each).keys() for each in own)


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
    """The name of a library's function or class, if the library has it under that name.

    One that was made by a call has state, and `functools.wraps` lends its name to any other.
    """
    module, name = (getattr(value, each, None) for each in ("__module__", "__qualname__"))
    if not (isinstance(module, str) and isinstance(name, str) and _is_library(module)):
        return None
    if isinstance(value, FunctionType) and not _is_library(value.__globals__.get("__name__", "")):
        return None
    found: Any = sys.modules.get(module)
    for part in name.split("."):
        found = getattr(found, part, None)
    is_built_in = isinstance(value, type) and not value.__flags__ & _MADE_BY_PYTHON
    if not (
        is_built_in
        or any(value is lock for lock in _LOCKS)
        or getattr(found, "__func__", found) is value
    ):
        return None
    return f"{module.partition('.')[0]}.{name}"  # Libraries move things between their modules.


def _is_library(module: str) -> bool:
    package = module.partition(".")[0]
    if package in _OUR_PACKAGES:
        return True
    file = getattr(sys.modules.get(module) or sys.modules.get(package), "__file__", None)
    if not file or package == "__main__":
        return package in sys.stdlib_module_names
    if package in sys.stdlib_module_names:  # A user's own module may have the same name.
        return Path(file).is_relative_to(sys.base_prefix)
    return bool({"site-packages", "dist-packages"} & {*Path(file).parts})
