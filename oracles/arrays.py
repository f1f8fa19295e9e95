"""Names for the array types in use, and the one way in which loops over them are compiled."""

import inspect
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]

Data = dict[str, Any]
"""Plain data: numbers, text, lists, dicts and numeric arrays. All that is stored or sent has this form."""

_Function = TypeVar("_Function", bound=Callable[..., Any])


def kernel(function: _Function) -> _Function:
    """Compile a loop on first use, cache it on disk, and let it run outside the GIL."""
    # numba notices edits to a kernel's own file alone. Name its cache after the imported kernels' files too.
    used: list[Any] = [function.__globals__.get(name) for name in function.__code__.co_names]
    if files := sorted({inspect.getfile(item.py_func) for item in used if hasattr(item, "py_func")}):
        function.__qualname__ += f"_{zlib.crc32(b''.join(Path(file).read_bytes() for file in files)):x}"
    compile_: Any = numba.njit
    return cast(_Function, compile_(cache=True, nogil=True, error_model="numpy")(function))
