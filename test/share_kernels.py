"""Gives an installed copy of the package the kernels that were compiled for the checkout, to spare CI minutes.

numba keeps them by the source's folder. It checks each against its source, and compiles what does not match.
"""

import shutil
from pathlib import Path

from numba.core.caching import UserProvidedCacheLocator

import markerless
from markerless.runtime import cache_folder

CHECKOUT = Path(__file__).absolute().parents[1] / "src/markerless"
INSTALLED = Path(markerless.__file__).parent


def kernels_of(source):
    return cache_folder() / "kernels" / UserProvidedCacheLocator.get_suitable_cache_subpath(str(source))


for source in CHECKOUT.rglob("__init__.py"):
    compiled = kernels_of(source)
    copy = kernels_of(INSTALLED / source.relative_to(CHECKOUT))
    if compiled.is_dir() and compiled != copy:
        shutil.rmtree(copy, ignore_errors=True)
        shutil.copytree(compiled, copy)
