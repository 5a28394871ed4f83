"""Finding a camera's pose in TF, though its clock is another than TF's, or its frame is not an optical one."""

import statistics
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from markerless.errors import CalibrationError
from markerless.io.messages.transforms import TransformTree
from markerless.runtime import Array

LINK_FROM_OPTICAL = np.array([[0, 0, 1, 0], [-1, 0, 0, 0], [0, -1, 0, 0], [0, 0, 0, 1.0]])
"""REP-103: a link has x forward, y left and z up, and an optical frame has x right, y down and z forward."""

_Z_UP_FRAMES = ("map", "odom", "base_link", "base_footprint")  # REP-105, and its usual addition


@dataclass(frozen=True)
class PlacementParameters:
    """Chosen by trial."""

    latency_ns: int = (
        300_000_000  # an image whose stamp is farther than this from TF's at its receipt has another clock
    )
    window: int = 30  # images that the difference of the clocks is taken over
    named_roll: float = 0.26  # the sine of the most roll (15 degrees) of a link that is called one
    unnamed_roll: float = 0.05  # and of one that is not (3 degrees)
    unnamed_upright: float = 0.5  # the cosine of the most pitch (60 degrees) of one that is not
    agreement: float = 0.5  # the cosine (60 degrees) within which two directions are both down


PARAMETERS = PlacementParameters()


class Placement:
    """One camera's poses in a world.

    Attributes:
        frame: The frame that its images are stamped with.
        is_link: Whether that frame has x forward. If None, the first pose decides; `recognize_links` decides for rigs.
        notes: What was found wrong, and what is done about it: a sentence for each kind.
    """

    def __init__(self, tree: TransformTree, world: str, frame: str, is_link: bool | None = None) -> None:
        self.tree = tree
        self.world = world
        self.frame = frame
        self.is_link = is_link
        self.notes: dict[str, str] = {}
        self._shift = 0  # from the images' timeline to TF's clock
        self._on_tf_clock = False
        self._shifts: deque[tuple[int, int]] = deque(maxlen=PARAMETERS.window)  # images' times, and their measures

    def pose(self, time: int, stamp: int, received: int, *, hold: bool = True) -> Array:
        """`world_from_optical` for an image: its time and stamp from `Clocks`, and its time of receipt.

        Raises:
            NotYetError: If TF has not got that far; see `TransformTree.lookup` for `hold`.
            CalibrationError: If TF does not know.
        """
        delay = self.tree.delay(self.world, self.frame)
        by_stamp = stamp - time
        by_receipt = by_stamp if delay is None else received - delay - time
        if not self._on_tf_clock:
            self._measure(time, by_stamp, by_receipt)
        elif abs(by_stamp - by_receipt) < abs(self._shift - by_receipt):  # both clocks were set
            self._shift = by_stamp
        try:
            pose = self.at(time, hold=hold)
        except CalibrationError:
            if abs(self._shift - by_receipt) < PARAMETERS.latency_ns:
                raise
            self._shifts.clear()
            self._measure(time, by_stamp, by_receipt)
            pose = self.at(time, hold=hold)
        return pose

    def _measure(self, time: int, by_stamp: int, by_receipt: int) -> None:
        if self._shifts and self._shifts[-1][0] == time:  # the same image, tried again
            self._shifts.pop()
        self._shifts.append((time, by_receipt))
        measured = statistics.median_low(shift for _, shift in self._shifts)
        self._on_tf_clock = abs(measured - by_stamp) < PARAMETERS.latency_ns
        self._shift = by_stamp if self._on_tf_clock else measured
        if not self._on_tf_clock and len(self._shifts) > 2:
            self.notes.setdefault(
                "clock",
                f"the images in '{self.frame}' are stamped {abs(measured - by_stamp) / 1e9:.2f} s "
                f"{'behind' if measured > by_stamp else 'ahead of'} TF; their poses are found by times of receipt",
            )

    def at(self, time: int, *, hold: bool = True) -> Array:
        """`world_from_optical` at a time near that of the last image."""
        pose = self.tree.lookup(self.world, self.frame, time + self._shift, hold=hold)
        if self.is_link is None:
            recognize_links([self], [pose])
        return pose @ LINK_FROM_OPTICAL if self.is_link else pose


def recognize_links(placements: Sequence[Placement], poses: Sequence[Array]) -> None:
    """Decide which cameras of a rig stamp their images with an x-forward link, from the poses that TF gives those.

    Read as an optical frame, a link is a camera that lies on its side and looks at the ceiling. A rig in a world whose
    z is not up can have one such camera, but then all its cameras agree on another up.
    """
    downs = np.array([pose[:3, 1] for pose in poses])
    other_up = (
        len(poses) > 1
        and (downs @ downs.mean(axis=0) > PARAMETERS.agreement).all()
        and min(pose[2, 2] for pose in poses) < 0
    )
    for placement, pose in zip(placements, poses, strict=True):
        frame = placement.frame.lower()
        world = placement.world.lower().rpartition("/")[2]
        roll = abs(pose[2, 1])
        upright = pose[2, 2]
        looks_like_link = bool(roll < PARAMETERS.unnamed_roll and upright > PARAMETERS.unnamed_upright)
        if other_up or "optical" in world or placement.world == placement.frame:
            placement.is_link = False
        elif "optical" in frame:
            placement.is_link = world in _Z_UP_FRAMES and looks_like_link
        elif "link" in frame:
            placement.is_link = bool(roll < PARAMETERS.named_roll and upright > -PARAMETERS.unnamed_roll)
        else:
            placement.is_link = looks_like_link
        if placement.is_link:
            placement.notes["link"] = (
                f"images are stamped with '{placement.frame}', whose z points up in '{placement.world}'; it is taken "
                "for a link with x forward, and not for an optical frame. Stamp them with an optical frame (z forward)"
            )
        elif (
            "link" in frame and "optical" not in frame and world in _Z_UP_FRAMES and -pose[2, 1] < PARAMETERS.agreement
        ):
            placement.notes["link"] = (
                f"images are stamped with '{placement.frame}', which is taken for an optical frame (z forward, y "
                "down); if it is a link with x forward, positions are wrong: stamp them with an optical frame"
            )
