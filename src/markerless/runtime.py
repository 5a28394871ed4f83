"""What every layer shares: array types, the cache folder and the kernel compiler."""

import ctypes
import os
import platform
import sys
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar, cast

import numba
from numpy.typing import NDArray

Array = NDArray[Any]
_Function = TypeVar("_Function", bound=Callable[..., Any])

# All of fast-math but the promise that no value is NaN or infinite: both mark what is unseen.
_FAST_MATH = {"nsz", "arcp", "contract", "afn", "reassoc"}

if TYPE_CHECKING or sys.version_info >= (3, 12):
    from functools import cached_property as cached_property
else:

    class cached_property:
        """As that of `functools`, which before Python 3.12 takes one lock for all instances, on every first use."""

        def __init__(self, method: Callable[[Any], Any]) -> None:
            self._method = method
            self.__doc__ = method.__doc__

        def __get__(self, instance: object, owner: type | None = None) -> Any:
            if instance is None:
                return self
            value = vars(instance)[self._method.__name__] = self._method(instance)
            return value


def cache_folder() -> Path:
    """Where weights and compiled kernels are kept: `$MARKERLESS_CACHE`, or the user's cache."""
    if chosen := os.environ.get("MARKERLESS_CACHE"):
        return Path(chosen)
    return Path(os.environ.get("XDG_CACHE_HOME") or Path("~/.cache").expanduser()) / "markerless"


def _compiled(function: _Function, **options: Any) -> _Function:
    options |= {"nogil": True, "fastmath": _FAST_MATH, "error_model": "numpy", "no_cfunc_wrapper": True}
    config: Any = numba.config
    users_folder = config.CACHE_DIR
    config.CACHE_DIR = users_folder or str(cache_folder() / "kernels")
    try:
        return cast(_Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # numba found no folder that it may write to
        return cast(_Function, numba.njit(**options)(function))
    finally:
        config.CACHE_DIR = users_folder


def kernel(function: _Function) -> _Function:
    """Compile on first use, release the GIL, and keep the machine code in the cache folder."""
    return _compiled(function)


def inlined(function: _Function) -> _Function:
    """A kernel for inner loops, which makes no array. It is inlined, and counts no references.

    numba notices a change only in a kernel's own file. After editing one of these that kernels in
    other files call, delete `kernels/` from the cache folder.
    """
    return _compiled(function, forceinline=True, _nrt=False)


def keep_freed_memory() -> None:
    """Have glibc reuse image-sized blocks. By default it maps each anew, which costs more than filling it.

    This changes the whole process, so programs call it and the library does not.
    """
    trim_threshold = -1  # M_TRIM_THRESHOLD in malloc.h
    mmap_threshold = -3  # M_MMAP_THRESHOLD
    if platform.libc_ver()[0] == "glibc":
        libc = ctypes.CDLL(None)
        libc.mallopt(mmap_threshold, 32 << 20)  # bytes; the most that glibc allows
        libc.mallopt(trim_threshold, 128 << 20)
