"""A Griffe extension: the reference shows a default's value, not the name of its constant."""

import inspect
from pkgutil import resolve_name
from typing import Any

import griffe


class RealDefaults(griffe.Extension):
    def on_function_instance(self, *, func: griffe.Function, **_: Any) -> None:
        if func.docstring and "\nArgs:" in func.docstring.value:
            named = [each for each in func.parameters if isinstance(each.default, griffe.Expr)]
            for each in named:
                real = inspect.signature(resolve_name(func.path)).parameters[each.name]
                each.default = repr(real.default)
