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
        ("confidence", "f8"),
        ("visible", "?", len(sites.JOINTS)),
        ("mean", "f8", SIZE),
        ("joints", "f4", (len(sites.JOINTS), 3, 3)),
        ("root", "f4", (6, 6)),
        ("twist", "f4", (6, 6)),
        ("by_shape", "f2", (skeleton.POSE_SIZE, dimensions.COUNT)),
    ]
)


def _record(body: Smoothed) -> tuple[object, ...]:
    visible = body.seen if body.visible is None else body.visible
    covariances = body.uncertainty.joints, body.uncertainty.root, body.uncertainty.twist
    return body.id, body.seen, body.confidence, visible, body.mean, *covariances, body.by_shape


def _smoothed(time: float, record: np.void) -> Smoothed:
    return Smoothed(
        id=int(record["id"]),
        time=time,
        seen=bool(record["seen"]),
        mean=record["mean"].copy(),
        uncertainty=Uncertainty(record["joints"], record["root"], record["twist"]),
        by_shape=record["by_shape"],
        confidence=float(record["confidence"]),
        visible=record["visible"],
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
        records = [_record(body) for body in bodies]
        with writing(self._folder):
            self._file.write(np.array((time, len(bodies)), _HEAD).tobytes() + np.array(records, _BODY).tobytes())
        self._shapes.update((body.id, body.mean[SHAPE]) for body in bodies)

    def with_final_shapes(self) -> Iterator[tuple[float, list[Body]]]:
        """Every frame set again, with each person in the shape that they had last."""
        self._file.seek(0)
        while head := self._file.read(_HEAD.itemsize):
            time, count = np.frombuffer(head, _HEAD)[0].item()
            people = [
                _smoothed(time, record) for record in np.frombuffer(self._file.read(count * _BODY.itemsize), _BODY)
            ]
            yield time, [person.body(self._shapes[person.id]) for person in people]

    def close(self) -> None:
        """Delete it."""
        with contextlib.suppress(OSError):  # closing writes the buffer out, which nobody needs now
            self._file.close()
