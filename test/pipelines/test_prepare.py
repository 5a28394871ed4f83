"""`prepare` leaves nothing to compile."""

import re
import subprocess
import sys
from pathlib import Path

import markerless

# A kernel that only other kernels call is compiled into them.
LIST_READY = """
import gc, sys, numba
from markerless import api
api.prepare(models=sys.argv[1])
for kernel in gc.get_objects():
    if isinstance(kernel, numba.core.dispatcher.Dispatcher) and kernel.signatures:
        print(f"{kernel.__module__}.{kernel.__name__}")
        print(*(f"{kernel.__module__}.{name}" for name in kernel.py_func.__code__.co_names))
"""


def test_every_kernel_is_compiled(models):
    package = Path(markerless.__file__).parent
    kernels = {
        ".".join([*file.relative_to(package.parent).with_suffix("").parts, name])
        for file in package.rglob("*.py")
        for name in re.findall(r"^@kernel\ndef (\w+)", file.read_text(), re.MULTILINE)
    }
    assert len(kernels) > 50
    ready = subprocess.check_output([sys.executable, "-c", LIST_READY, models], text=True).split()
    assert sorted(kernels - set(ready)) == []
