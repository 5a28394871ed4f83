"""Writing a result folder as bodies come, so that an interrupted run leaves what it had done."""

import contextlib
import fcntl
import os
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

from markerless import __version__
from markerless.body import skeleton
from markerless.body.subject import Subject
from markerless.errors import ResultError
from markerless.estimation.estimate import Body
from markerless.io.files.kinds import RESULT_TABLES
from markerless.io.files.ledger import Ledger, writing
from markerless.io.files.text import replacing, write_json
from markerless.io.results.columns import HEADERS
from markerless.io.results.subject import subject_path, write_subject

FORMAT_VERSION = 1
_JOINT_ROW = "%s,%s" + ",%.4f" * 7 + ",%d,%.3f\n"
_ANGLE_ROW = "%s" + ",%.5f" * skeleton.POSE_SIZE + "\n"
_SUBJECTS_EVERY = 30  # frame sets: a killed run loses about a second of shape estimation
_NUMBERED = ("subjects/*.json", "subjects/*.png", "backgrounds/*.json", "backgrounds/*.jpg")
_LEFTOVER = re.compile(r"\.(run|joints|angles|\d+)\.\d+\.part\.(json|csv)")  # of a kill within `replacing`


def _rows(frame: int, time: float, bodies: Sequence[Body]) -> tuple[str, str]:
    """A frame set's lines of joints.csv and of angles.csv."""
    joints = []
    angles = []
    for body in bodies:
        key = f"{frame},{time:.6f},{body.id}"
        for name, position in body.joints.items():
            measures = *position.tolist(), *body.velocities[name].tolist(), body.sigma(name)
            joints.append(_JOINT_ROW % (key, name, *measures, body.visible[name], body.confidence))
        angles.append(_ANGLE_ROW % (key, *body.position, *body.rotation, *body.angles.values()))
    return "".join(joints), "".join(angles)


def check_free(folder: Path, *, overwrite: bool) -> None:
    """Refuse a folder that holds something, unless that is a result and `overwrite` is set."""
    if folder.exists() and not folder.is_dir():
        raise ResultError(f"{folder}: this is a file, and a result is a folder; choose another name")
    if folder.is_dir() and not all(_LEFTOVER.fullmatch(entry.name) for entry in folder.iterdir()):
        if not (folder / "run.json").is_file():
            raise ResultError(f"{folder}: it is in use, for files that are not a result; choose a new or empty folder")
        if not overwrite:
            raise ResultError(f"{folder}: it is in use, for a result; choose another folder, or pass --overwrite")


@contextlib.contextmanager
def _locking(folder: Path) -> Iterator[bool]:
    """Whether the lock was had. It ends with the process, however that ends."""
    lock = os.open(folder, os.O_RDONLY)
    free = True
    try:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            free = False
        except OSError:
            pass  # some network file systems have no locks
        yield free
    finally:
        os.close(lock)


def is_being_written(folder: Path) -> bool:
    """Whether a run that is still going holds a folder."""
    if not folder.is_dir():
        return False
    with writing(folder), _locking(folder) as free:
        return not free


class ResultWriter:
    """A result folder that is being written, and is locked against other writers until it is closed.

    run.json says that it is incomplete from the first moment, so saying so needs neither time nor room on the disk.

    Attributes:
        frames: How many frame sets were written.
        subjects: Each person's latest shape.
    """

    def __init__(self, folder: Path, run: dict[str, Any], *, overwrite: bool) -> None:
        self.folder = folder
        self.frames = 0
        self.subjects: dict[int, Subject] = {}
        self._unsaved: dict[int, Body] = {}
        self._fault: ResultError | None = None
        self._run = {"format_version": FORMAT_VERSION, "markerless_version": __version__, "complete": False, **run}
        check_free(folder, overwrite=overwrite)
        with writing(self.folder), contextlib.ExitStack() as stack:
            folder.mkdir(parents=True, exist_ok=True)
            if not stack.enter_context(_locking(folder)):
                raise ResultError(f"{folder}: it is in use by a run that is still going; choose another folder")
            write_json(folder / "run.json", self._run)
            self._clear()
            self._tables = Ledger({folder / name: header for name, header in HEADERS.items()})
            stack.callback(self._tables.close)
            self._open = stack.pop_all()

    def _clear(self) -> None:
        """Remove an earlier run's files: its rows first, as they cannot be read without its subjects."""
        for name in RESULT_TABLES:
            (self.folder / name).unlink(missing_ok=True)
        (self.folder / "subjects").mkdir(exist_ok=True)
        for old in (old for pattern in (*_NUMBERED, ".*", "subjects/.*") for old in self.folder.glob(pattern)):
            if old.stem.isdigit() or _LEFTOVER.fullmatch(old.name):
                old.unlink()

    @contextlib.contextmanager
    def _writing(self) -> Iterator[None]:
        """After one fault nothing more is written, and the result stays incomplete."""
        if self._fault:
            raise self._fault
        try:
            with writing(self.folder):
                yield
        except ResultError as fault:
            self._fault = fault
            raise

    def _save_subjects(self) -> None:
        for person, body in self._unsaved.items():
            self.subjects[person] = body.subject
            write_subject(subject_path(self.folder, person), body.subject)
        self._unsaved.clear()

    def write(self, time: float, bodies: Sequence[Body]) -> None:
        """Add the next frame set, which may have nobody in it."""
        with self._writing():
            self._unsaved.update((body.id, body) for body in bodies)
            if self.frames % _SUBJECTS_EVERY == 0 or not self._unsaved.keys() <= self.subjects.keys():
                self._save_subjects()
            self._tables.append(_rows(self.frames, time, bodies))
        self.frames += 1

    def rewrite(self, frames: Iterable[tuple[float, Sequence[Body]]]) -> None:
        """Replace all the rows by better ones. The old ones stay until the new ones are whole."""
        with self._writing(), contextlib.ExitStack() as stack:
            headers = {stack.enter_context(replacing(self.folder / name)): text for name, text in HEADERS.items()}
            with contextlib.closing(Ledger(headers)) as tables:
                for index, (time, bodies) in enumerate(frames):
                    tables.append(_rows(index, time, bodies))
                tables.sync()

    def note(self, **facts: Any) -> None:
        """Add to run.json."""
        self._run |= facts
        with self._writing():
            write_json(self.folder / "run.json", self._run)

    def close(self, *, complete: bool, **facts: Any) -> None:
        """Write the subjects and the last facts of the run, and unlock the folder.

        An incomplete result gets as much of that as there is room for, and no error hides the one that ended the run.
        """
        facts["frames"] = self.frames
        with self._open:
            try:
                with self._writing():
                    self._save_subjects()
                    self._tables.sync()
                self.note(complete=complete, **facts)
            except ResultError as fault:
                with contextlib.suppress(OSError):
                    write_json(self.folder / "run.json", {"error": str(fault), **self._run, **facts, "complete": False})
                if complete:
                    raise
