"""Writing a result folder as bodies come, so that an interrupted run leaves what it had done."""

import contextlib
import fcntl
import os
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

from markerless import __version__
from markerless.body import skeleton
from markerless.body.subject import Subject
from markerless.errors import ResultError
from markerless.io.subject_file import write_subject
from markerless.io.text import replacing, write_json
from markerless.tracking.estimate import Body

FORMAT_VERSION = 1
ROOT_COLUMNS = ("x", "y", "z", "rx", "ry", "rz")
_HEADERS = {
    "joints.csv": "frame,time,person,joint,x,y,z,vx,vy,vz,sigma\n",
    "angles.csv": ",".join(("frame", "time", "person", *ROOT_COLUMNS, *skeleton.ANGLES)) + "\n",
}
_JOINT_ROW = "%s,%s" + ",%.4f" * 7 + "\n"
_ANGLE_ROW = "%s" + ",%.5f" * skeleton.POSE_SIZE + "\n"
_SUBJECTS_EVERY = 30
_NUMBERED = ("subjects/*.json", "subjects/*.png", "backgrounds/*.json", "backgrounds/*.jpg")


def _rows(frame: int, time: float, bodies: Sequence[Body]) -> tuple[str, str]:
    joints, angles = [], []
    for body in bodies:
        key = f"{frame},{time:.6f},{body.id}"
        for name, position in body.joints.items():
            joints.append(
                _JOINT_ROW % (key, name, *position.tolist(), *body.velocities[name].tolist(), body.sigma(name))
            )
        angles.append(_ANGLE_ROW % (key, *body.position, *body.rotation, *body.angles.values()))
    return "".join(joints), "".join(angles)


@contextlib.contextmanager
def writing(folder: Path) -> Iterator[None]:
    """Raises a fault of the disk as one of the result."""
    try:
        yield
    except OSError as fault:
        raise ResultError(f"{folder}: cannot be written: {fault.strerror}") from None


def check_free(folder: Path, *, overwrite: bool) -> None:
    """Refuse a folder that holds something, unless that is a result and `overwrite` is set."""
    if folder.exists() and not folder.is_dir():
        raise ResultError(f"{folder}: this is a file, and a result is a folder; choose another name")
    if folder.is_dir() and any(folder.iterdir()):
        if not (folder / "run.json").is_file():
            raise ResultError(f"{folder}: it is in use, for files that are not a result; choose a new or empty folder")
        if not overwrite:
            raise ResultError(f"{folder}: it is in use, for a result; choose another folder, or pass --overwrite")


class ResultWriter:
    """A result folder that is being written, and is locked against other writers until it is closed.

    Attributes:
        frames: How many frame sets were written.
        subjects: Each person's latest build.
    """

    def __init__(self, folder: Path, run: dict[str, Any], *, overwrite: bool) -> None:
        self.folder, self.frames = folder, 0
        self.subjects: dict[int, Subject] = {}
        self._unsaved: dict[int, Body] = {}
        self._run = {"format_version": FORMAT_VERSION, "markerless_version": __version__, "complete": False, **run}
        check_free(folder, overwrite=overwrite)
        with writing(self.folder), contextlib.ExitStack() as stack:
            folder.mkdir(parents=True, exist_ok=True)
            lock = os.open(folder, os.O_RDONLY)
            stack.callback(os.close, lock)
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise ResultError(
                    f"{folder}: it is in use by a run that is still going; choose another folder"
                ) from None
            except OSError:
                pass  # some network file systems have no locks
            write_json(folder / "run.json", self._run)
            (folder / "subjects").mkdir(exist_ok=True)
            for old in (old for pattern in _NUMBERED for old in folder.glob(pattern)):
                if old.stem.isdigit():
                    old.unlink()
            for name in ("views.csv", "cameras.csv"):
                (folder / name).unlink(missing_ok=True)
            self._files = [stack.enter_context((folder / name).open("w", encoding="utf-8")) for name in _HEADERS]
            self._append(_HEADERS.values())
            self._open = stack.pop_all()

    def _append(self, texts: Iterable[str]) -> None:
        for file, text in zip(self._files, texts, strict=True):
            file.write(text)
            file.flush()

    def _save_subjects(self) -> None:
        for person, body in self._unsaved.items():
            self.subjects[person] = body.subject
            write_subject(self.folder / "subjects" / f"{person}.json", body.subject)
        self._unsaved.clear()

    def write(self, time: float, bodies: Sequence[Body]) -> None:
        """Add the next frame set, which may have nobody in it."""
        self._unsaved.update((body.id, body) for body in bodies)
        with writing(self.folder):
            if self.frames % _SUBJECTS_EVERY == 0 or not self._unsaved.keys() <= self.subjects.keys():
                self._save_subjects()
            self._append(_rows(self.frames, time, bodies))
        self.frames += 1

    def rewrite(self, frames: Iterable[tuple[float, Sequence[Body]]]) -> None:
        """Replace all the rows by better ones. The old ones stay until the new ones are whole."""
        with writing(self.folder), contextlib.ExitStack() as stack:
            paths = [stack.enter_context(replacing(self.folder / name)) for name in _HEADERS]
            self._files = [stack.enter_context(path.open("w", encoding="utf-8")) for path in paths]
            self._append(_HEADERS.values())
            for index, (time, bodies) in enumerate(frames):
                self._append(_rows(index, time, bodies))

    def note(self, **facts: Any) -> None:
        """Add to run.json."""
        self._run |= facts
        with writing(self.folder):
            write_json(self.folder / "run.json", self._run)

    def close(self, *, complete: bool, **facts: Any) -> None:
        """Write the subjects and the last facts of the run, and unlock the folder."""
        with writing(self.folder), self._open:
            self._save_subjects()
            self.note(complete=complete, frames=self.frames, **facts)
