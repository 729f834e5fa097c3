"""Load dss-python so that any thread may call it.

Its native library keeps the address that the process's environment has when the library loads, and reads it
again in each new thread. Setting a variable may move the environment, and the next thread then crashes the
process. So the library is shown a copy that is never freed.
"""

import ctypes
import sys
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from itertools import count, takewhile
from types import ModuleType

import numpy  # noqa: F401  It sets a variable as it loads, which must not happen while the copy is shown.

from online.errors import InputError


def load_dss() -> ModuleType:
    try:
        with _lasting_environment() if sys.platform == "linux" and "dss" not in sys.modules else nullcontext():
            import dss
    except ImportError as error:
        raise InputError("an OpenDSS feeder needs the opendss extra: pip install 'gridswap[opendss]'") from error
    module: ModuleType = dss
    return module


@contextmanager
def _lasting_environment() -> Iterator[None]:
    libc = ctypes.CDLL(None)
    libc.calloc.restype = libc.strdup.restype = ctypes.c_void_p
    environ = ctypes.c_void_p.in_dll(libc, "environ")
    original, entries = environ.value, ctypes.cast(environ, ctypes.POINTER(ctypes.c_char_p))
    copies = [libc.strdup(entry) for entry in takewhile(bool, (entries[i] for i in count()))]
    lasting = libc.calloc(len(copies) + 1, ctypes.sizeof(ctypes.c_void_p))
    (ctypes.c_void_p * len(copies)).from_address(lasting)[:] = copies
    environ.value = lasting
    try:
        yield
    finally:
        if environ.value == lasting:  # Otherwise a variable was set meanwhile, and the C library made a new copy.
            environ.value = original
