"""Taking files out of a published wheel, through the package index that the user's pip is set to."""

import hashlib
import subprocess
import sys
import tempfile
import zipfile
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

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
        with tempfile.TemporaryDirectory() as folder:
            command = [
                sys.executable,
                "-m",
                "pip",
                "download",
                *_PIP_OPTIONS.split(),
                "--dest",
                folder,
                self.requirement,
            ]
            done = subprocess.run(command, capture_output=True, text=True, check=False, stdin=subprocess.DEVNULL)
            wheel = next(Path(folder).glob("*.whl"), None)
            if done.returncode or wheel is None:
                reason = done.stderr.strip().rpartition("\n")[2]
                raise DownloadError(f"pip could not download {self.requirement} ({reason})")
            if sha256(wheel.read_bytes()) != self.sha256:
                raise DownloadError(
                    f"the download of {self.requirement} is not the published file: its SHA-256 differs"
                )
            with zipfile.ZipFile(wheel) as archive:
                for member, path in members.items():
                    try:
                        path.parent.mkdir(parents=True, exist_ok=True)
                        write_whole(path, archive.read(member))
                    except OSError as fault:
                        raise DownloadError(f"{path} cannot be written ({fault.strerror})") from None


def sha256(content: bytes) -> str:
    """The hash, in hexadecimal."""
    return hashlib.sha256(content).hexdigest()
