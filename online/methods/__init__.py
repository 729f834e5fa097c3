"""The scheduling methods, one a file. They are imported on demand, since most need a solver."""

from __future__ import annotations

import difflib
import importlib
import inspect
import sys
from pathlib import Path
from typing import TYPE_CHECKING

from online.errors import InputError

if TYPE_CHECKING:
    from online.methods.protocol import Method

BUILT_IN = {
    "dual": "online.methods.dual:Dual",
    "dual-sync": "online.methods.dual:SynchronousDual",
    "subgradient": "online.methods.subgradient:Subgradient",
    "admm": "online.methods.admm:Admm",
    "relaxed": "online.methods.relaxed:Relaxed",
    "benders": "online.methods.benders:Benders",
    "nearest": "online.methods.nearest:Nearest",
}


def check_name(name: str) -> str:
    if name in BUILT_IN or ":" in name:
        return name
    close = difflib.get_close_matches(name, BUILT_IN, 1)
    hint = f"did you mean {close[0]}?" if close else f"use {', '.join(BUILT_IN)} or package.module:Class"
    raise InputError(f"unknown method {name!r}; {hint}")


def load_method(name: str) -> Method:
    """A built-in name, or `package.module:Class` on the import path or in the working folder."""
    module_name, _, class_name = BUILT_IN.get(check_name(name), name).partition(":")
    if name not in BUILT_IN and str(Path.cwd()) not in sys.path:
        sys.path.append(str(Path.cwd()))
    try:
        method: Method = getattr(importlib.import_module(module_name), class_name)()
    except (ImportError, AttributeError, TypeError, ValueError, SyntaxError) as error:
        raise InputError(f"method {name}: {error}") from error
    if not inspect.iscoroutinefunction(getattr(method, "schedule", None)):
        raise InputError(f"method {name}: {class_name} needs `async def schedule(self, session)`")
    return method
