"""Rewritten models are kept in the cache folder, since rewriting takes longer than all the rest of loading them."""

import contextlib
import hashlib
import os
import threading
from collections.abc import Callable
from pathlib import Path

from markerless.runtime import cache_folder

_DIGEST_BYTES = hashlib.sha256().digest_size


def _digest(rewritten: bytes) -> bytes:
    """Of a model and of the code that rewrites, so that neither damage nor an upgrade leaves a wrong one in use."""
    sources = (file.read_bytes() for file in sorted(Path(__file__).parent.glob("*.py")))
    return hashlib.sha256(b"".join([*sources, rewritten])).digest()


def rewritten(original: bytes, name: str, rewrite: Callable[[], bytes]) -> bytes:
    """What `rewrite` makes of a model: from the cache, or else made and, if the cache can be written, kept there."""
    file = cache_folder() / "rewritten" / f"{hashlib.sha256(original).hexdigest()[:16]}-{name}"
    with contextlib.suppress(OSError):
        kept = file.read_bytes()
        if kept[:_DIGEST_BYTES] == _digest(content := kept[_DIGEST_BYTES:]):
            return content
    content = rewrite()
    draft = file.with_suffix(f".{os.getpid()}-{threading.get_ident()}")
    with contextlib.suppress(OSError):
        file.parent.mkdir(parents=True, exist_ok=True)
        try:
            draft.write_bytes(_digest(content) + content)
            draft.replace(file)
        finally:
            draft.unlink(missing_ok=True)
    return content
