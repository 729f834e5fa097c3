"""The scheduling methods, and how a name finds one. They are imported on demand, since most need a solver."""

from __future__ import annotations

import copy
import difflib
import importlib
import inspect
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import TYPE_CHECKING, Any

from online.errors import InputError

if TYPE_CHECKING:
    from online.operator.session import Method

BUILT_IN = {
    "dual": "online.operator.methods.dual.method:Dual",
    "dual-sync": "online.operator.methods.dual.method:SynchronousDual",
    "subgradient": "online.operator.methods.subgradient:Subgradient",
    "admm": "online.operator.methods.admm:Admm",
    "relaxed": "online.operator.methods.relaxed:Relaxed",
    "benders": "online.operator.methods.benders:Benders",
    "greedy": "online.operator.methods.greedy:Greedy",
    "nearest": "online.operator.methods.nearest:Nearest",
}
OBJECT = "object:"
"""Starts the name of a method that cannot be imported, such as a class in a notebook or any instance."""

_plugged: ContextVar[Mapping[str, Any]] = ContextVar("plugged")


def check_name(name: str) -> str:
    if name in BUILT_IN or ":" in name:
        return name
    close = difflib.get_close_matches(name, BUILT_IN, 1)
    hint = f"did you mean {close[0]}?" if close else f"use {', '.join(BUILT_IN)} or package.module:Class"
    raise InputError(f"unknown method {name!r}; {hint}")


def name_of(method: Any) -> str:
    """The name under which a run records a method that was given as a class or an instance."""
    kind = method if isinstance(method, type) else type(method)
    importable = kind.__module__ != "__main__" and getattr(sys.modules.get(kind.__module__), kind.__name__, None)
    if importable is not method:
        return OBJECT + kind.__name__
    path = f"{kind.__module__}:{kind.__name__}"
    return next((name for name, place in BUILT_IN.items() if place == path), path)


@contextmanager
def plugged(methods: Mapping[str, Any]) -> Iterator[None]:
    """Within the block, and in this thread or task alone, each name stands for that class or instance."""
    token = _plugged.set({**_plugged.get({}), **methods})
    try:
        yield
    finally:
        _plugged.reset(token)


def find_method(name: str) -> Any:
    """The object that is plugged in under this name, or else the built-in class, or `package.module:Class`.

    The module is looked for on the import path, and then in the working folder.
    """
    if name in _plugged.get({}):
        return _plugged.get()[name]
    if name.startswith(OBJECT):
        raise InputError(f"method {name}: it was a Python object, so give it again, from Python, as `method`")
    module_name, _, class_name = BUILT_IN.get(check_name(name), name).partition(":")
    if name not in BUILT_IN and str(Path.cwd()) not in sys.path:
        sys.path.append(str(Path.cwd()))
    try:
        return getattr(importlib.import_module(module_name), class_name)
    except (ImportError, AttributeError, TypeError, ValueError, SyntaxError) as error:
        raise InputError(f"method {name}: {error}") from error


def load_method(name: str) -> Method:
    """A new instance for one run. An instance that is given is copied, so that no run affects another."""
    found = find_method(name)
    try:
        is_instance = hasattr(found, "schedule") and not isinstance(found, type)
        method: Method = copy.deepcopy(found) if is_instance else found()
    except (AttributeError, TypeError, ValueError) as error:
        raise InputError(f"method {name}: {error}") from error
    if not inspect.iscoroutinefunction(getattr(method, "schedule", None)):
        raise InputError(f"method {name}: {type(method).__name__} needs `async def schedule(self, session)`")
    return method
