"""Smoothed bodies kept on disk, until each person's final shape is known."""

import contextlib
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from markerless.body import dimensions, sites, skeleton
from markerless.estimation.belief import SHAPE, SIZE
from markerless.estimation.estimate import Body, Uncertainty
from markerless.estimation.smoother import Smoothed
from markerless.io.files.ledger import writing
from markerless.runtime import Array

_HEAD = np.dtype([("time", "f8"), ("count", "i8")])
_BODY = np.dtype(
    [
        ("id", "i8"),
        ("seen", "?"),
        ("mean", "f8", SIZE),
        ("joints", "f4", (len(sites.JOINTS), 3, 3)),
        ("root", "f4", (6, 6)),
        ("twist", "f4", (6, 6)),
        ("by_shape", "f2", (skeleton.POSE_SIZE, dimensions.COUNT)),
    ]
)


class Spool:
    """A nameless file in a folder. It is gone when it is closed, or when the process ends."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        with writing(folder):
            self._file = tempfile.TemporaryFile(dir=folder)  # noqa: SIM115
        self._shapes: dict[int, Array] = {}

    def add(self, time: float, bodies: Sequence[Smoothed]) -> None:
        """Keep the next frame set."""
        records = [
            (b.id, b.seen, b.mean, b.uncertainty.joints, b.uncertainty.root, b.uncertainty.twist, b.by_shape)
            for b in bodies
        ]
        with writing(self._folder):
            self._file.write(np.array((time, len(bodies)), _HEAD).tobytes() + np.array(records, _BODY).tobytes())
        self._shapes.update((body.id, body.mean[SHAPE]) for body in bodies)

    def with_final_shapes(self) -> Iterator[tuple[float, list[Body]]]:
        """Every frame set again, with each person in the shape that they had last."""
        self._file.seek(0)
        while head := self._file.read(_HEAD.itemsize):
            time, count = np.frombuffer(head, _HEAD)[0].item()
            bodies = []
            for person, seen, mean, joints, root, twist, by_shape in np.frombuffer(
                self._file.read(count * _BODY.itemsize), _BODY
            ):
                smoothed = Smoothed(
                    int(person), time, bool(seen), mean.copy(), Uncertainty(joints, root, twist), by_shape
                )
                bodies.append(smoothed.body(self._shapes[person]))
            yield time, bodies

    def close(self) -> None:
        """Delete it."""
        with contextlib.suppress(OSError):  # closing writes the buffer out, which nobody needs now
            self._file.close()
