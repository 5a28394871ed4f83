"""Reading text files as people save them, and writing files so that none is left half done."""

import codecs
import contextlib
import io
import json
import os
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import IO, Any

from markerless.errors import MarkerlessError, ResultError
from markerless.io.files.kinds import RESULT_TABLES
from markerless.io.files.limits import LARGEST_DOCUMENT


class NewerFormatError(ResultError):
    """A file is ours, and was written by a later release."""


@contextlib.contextmanager
def open_text(path: Path, error: type[MarkerlessError]) -> Iterator[IO[str]]:
    """A file in UTF-8 or UTF-16, with or without a byte-order mark. Its faults are raised as `error`."""
    try:
        with path.open("rb") as raw:
            head = raw.peek(4)[:4]
            if head in (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE):
                encoding = "utf-32"
            elif head[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE):
                encoding = "utf-16"
            else:
                encoding = {0: "utf-16-be", 1: "utf-16-le"}.get(head[:2].find(0), "utf-8-sig")
            with io.TextIOWrapper(raw, encoding) as file:
                yield file
    except FileNotFoundError:
        raise error(f"{path}: there is no such file") from None
    except OSError as fault:
        raise error(f"{path}: cannot be read: {fault.strerror}") from None
    except UnicodeError:
        raise error(f"{path}: this is not UTF-8 or UTF-16 text; save it as UTF-8") from None


def read_text(path: Path, error: type[MarkerlessError]) -> str:
    """All of a small text file."""
    with open_text(path, error) as file:
        text = file.read(LARGEST_DOCUMENT + 1)
    if len(text) > LARGEST_DOCUMENT:
        raise error(f"{path}: it is beyond the limit of {LARGEST_DOCUMENT >> 20} MB, too large to be the right file")
    return text


def read_versioned(path: Path, newest: int) -> dict[str, Any]:
    """One of our JSON documents, of a format version up to `newest`."""
    try:
        document = json.loads(read_text(path, ResultError))
    except (ValueError, RecursionError) as fault:
        raise ResultError(f"{path}: this is not valid JSON: {fault}") from None
    version = document.get("format_version") if isinstance(document, dict) else None
    if not isinstance(version, int | float):
        raise ResultError(f"{path}: it has no format_version, so markerless did not write it")
    if version > newest:
        raise NewerFormatError(
            f"{path}: it has format version {version}, and this release reads up to {newest}; upgrade markerless"
        )
    return document


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A temporary path beside `path`, which takes its place if the block ends well."""
    temporary = path.with_name(f".{path.stem}.{os.getpid()}.part{path.suffix}")
    try:
        yield temporary
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)


def write_whole(path: Path, content: str | bytes) -> None:
    """Write a file, whole or not at all. Text is written in UTF-8."""
    with replacing(path) as temporary:
        temporary.write_bytes(content.encode() if isinstance(content, str) else content)


def write_json(path: Path, document: dict[str, Any]) -> None:
    """Write a document, whole or not at all."""
    write_whole(path, json.dumps(document, indent=1) + "\n")


def claim_file(path: Path, *, overwrite: bool, inputs: Iterable[Path | None] = ()) -> None:
    """Check, before any work, that an output file may be written. No input is replaced, nor a table of one."""
    if path.is_dir():
        raise ResultError(f"{path}: this is a folder; name a file")
    if path.exists() and not overwrite:
        raise ResultError(f"{path}: it exists; choose another name, or pass --overwrite")
    sources = (file for one in inputs if one for file in (one, *(one / name for name in ("run.json", *RESULT_TABLES))))
    if path.exists() and any(file.exists() and path.samefile(file) for file in sources):
        raise ResultError(f"{path}: this is one of the inputs; choose another name for the output")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
    except OSError as fault:
        raise ResultError(f"{path}: its folder cannot be made: {fault.strerror}") from None
    if not os.access(path.parent, os.W_OK):
        raise ResultError(f"{path}: its folder cannot be written to; choose another")
