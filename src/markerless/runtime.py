"""What every layer shares: array types, the cache folder and the kernel compiler."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numpy.typing import NDArray

Array = NDArray[Any]
_Function = TypeVar("_Function", bound=Callable[..., Any])

# All of fast-math but the promise that no value is NaN or infinite: both mark what is unseen.
_FAST_MATH = {"nsz", "arcp", "contract", "afn", "reassoc"}


def cache_folder() -> Path:
    """Where weights and compiled kernels are kept: `$MARKERLESS_CACHE`, or the user's cache."""
    if chosen := os.environ.get("MARKERLESS_CACHE"):
        return Path(chosen)
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "markerless"


def kernel(function: _Function) -> _Function:
    """Compile on first use, release the GIL, and keep the machine code in the cache folder.

    numba notices a change only in a kernel's own file. After editing a kernel that kernels in
    other files call, delete `kernels/` from the cache folder.
    """
    options: dict[str, Any] = {"nogil": True, "fastmath": _FAST_MATH, "error_model": "numpy"}
    config: Any = numba.config
    theirs = config.CACHE_DIR
    config.CACHE_DIR = theirs or str(cache_folder() / "kernels")
    try:
        return cast(_Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # numba found no folder that it may write to
        return cast(_Function, numba.njit(**options)(function))
    finally:
        config.CACHE_DIR = theirs
