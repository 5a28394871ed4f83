"""Taking files out of a published package, through the index that the user's pip or npm is set to."""

import contextlib
import hashlib
import shutil
import subprocess
import sys
import tarfile
import tempfile
import zipfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import IO, cast

from markerless.errors import DownloadError
from markerless.io.files.text import write_whole

# The same wheel on every machine. It is only unpacked, never installed or run.
_PIP_OPTIONS = "--no-deps --only-binary :all: --platform manylinux_2_28_x86_64 --python-version 3.11 --retries 2"


@dataclass(frozen=True)
class Wheel:
    """A wheel, by the requirement that finds it and the SHA-256 that it must have."""

    requirement: str
    sha256: str

    def extract(self, members: Mapping[str, Path]) -> None:
        """Download the wheel and write some of its members, each whole or not at all."""
        command = [sys.executable, "-m", "pip", "download", *_PIP_OPTIONS.split(), self.requirement]
        with _downloaded("pip", [*command, "--dest"], self) as file, zipfile.ZipFile(file) as archive:
            _write(members, archive.read)


@dataclass(frozen=True)
class NpmPackage:
    """A package of npm's, by the name and version that find it and the SHA-256 that it must have. It is never run."""

    requirement: str
    sha256: str

    def extract(self, members: Mapping[str, Path]) -> None:
        """Download the package and write some of its members, each whole or not at all."""
        if not (npm := shutil.which("npm")):
            raise DownloadError(f"npm, which would download {self.requirement}, is not installed")
        command = [npm, "pack", "--ignore-scripts", "--fetch-retries=1", self.requirement]
        with _downloaded("npm", [*command, "--pack-destination"], self) as file, tarfile.open(file) as archive:
            _write(members, lambda member: cast(IO[bytes], archive.extractfile(member)).read())


@contextlib.contextmanager
def _downloaded(tool: str, command: Sequence[str], package: Wheel | NpmPackage) -> Iterator[Path]:
    """The checked file that a command puts into the folder which is its last argument."""
    with tempfile.TemporaryDirectory() as folder:
        done = subprocess.run([*command, folder], capture_output=True, text=True, check=False, stdin=subprocess.DEVNULL)
        file = next(Path(folder).iterdir(), None)
        if done.returncode or file is None:
            reason = done.stderr.strip().rpartition("\n")[2]
            raise DownloadError(f"{tool} could not download {package.requirement} ({reason})")
        if sha256(file.read_bytes()) != package.sha256:
            raise DownloadError(f"the download of {package.requirement} is not the published file: its SHA-256 differs")
        yield file


def _write(members: Mapping[str, Path], read: Callable[[str], bytes]) -> None:
    for member, path in members.items():
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            write_whole(path, read(member))
        except OSError as fault:
            raise DownloadError(f"{path} cannot be written ({fault.strerror})") from None


def sha256(content: bytes) -> str:
    """The hash, in hexadecimal."""
    return hashlib.sha256(content).hexdigest()
