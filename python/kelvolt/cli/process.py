"""A quick start and exit, where a command has the process to itself.

Python's start and exit take longer than the solve of a small case. What is done here changes the
whole interpreter, so the library never does it.
"""

import atexit
import gc
import importlib.util
import sys
from collections.abc import Iterator
from contextlib import contextmanager

# SciPy reads every attribute of NumPy, and so imports these tools without using them.
_UNUSED_IN_NUMPY = ("f2py", "testing")


def spare_last_collection() -> None:
    """The system takes back the memory anyway. Files are closed before a command returns."""
    atexit.register(gc.freeze)


@contextmanager
def loading_library() -> Iterator[None]:
    """For a command's imports. Modules live to the end, so the collector need never visit them."""
    if "numpy" in sys.modules or not gc.isenabled():  # called from a program
        yield
        return
    gc.disable()
    try:
        for name in _UNUSED_IN_NUMPY:
            _load_on_first_use("numpy", name)
        yield
    finally:
        gc.freeze()
        gc.enable()


def _load_on_first_use(package: str, name: str) -> None:
    parent, whole = importlib.import_module(package), f"{package}.{name}"
    spec = None if whole in sys.modules else importlib.util.find_spec(whole)
    if spec and spec.loader:
        spec.loader = importlib.util.LazyLoader(spec.loader)
        module = sys.modules[whole] = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(module)
        setattr(parent, name, module)
