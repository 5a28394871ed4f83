"""Live cameras in TF: which frame is the world, whether a transform is still to come, and poses. It needs no ROS."""

import contextlib
from collections import Counter
from collections.abc import Callable, Mapping

import numpy as np

from markerless.errors import CalibrationError
from markerless.io.messages.placement import LINK_FROM_OPTICAL, Placement, recognize_links
from markerless.io.messages.transforms import TransformTree
from markerless.ros.synchronizer import Arrival
from markerless.ros.timeline import receipt_ns
from markerless.runtime import Array
from markerless.tracking.settings import Settings

_FIXED_FRAMES = ("map", "odom")  # REP-105's frames that do not move with a robot


class CameraPoses:
    """`frames` gives the frame that each camera's images are stamped with, by the camera's name.

    Attributes:
        tolerance: The most seconds that an image waits for its transform. Images and TF that are further apart than
            this are taken to be on different clocks. The default serves TF at 2 Hz that is half a second late.
        placements: Those of the cameras that have been placed.
    """

    def __init__(self, frames: Callable[[], Mapping[str, str]]) -> None:
        self.tolerance = 1.0
        self.tree = TransformTree()
        self.placements: dict[str, Placement] = {}
        self._frames = frames
        self._world = ""  # in which a camera was last placed
        self._world_may_change = False
        self._poses: dict[str, Array] = {}

    def choose_world(self, wanted: str) -> str:
        """The wanted frame; but in place of a default that TF does not join to the cameras, the root of their tree."""
        frames = self._frames().values()
        automatic = wanted == Settings.world_frame and not any(self.tree.joins(wanted, frame) for frame in frames)
        roots = Counter(chain[-1] for chain in map(self.tree.ancestry, frames) if len(chain) > 1)
        world = roots.most_common(1)[0][0] if automatic and roots else wanted
        self._world_may_change = automatic and world != "map"  # a root may still get a parent, as odom gets map
        return world

    @property
    def may_move(self) -> bool:
        """Whether static transforms alone may not be enough."""
        frames = self._frames().values()
        return self._world_may_change or not all(self.tree.is_static(self._world, frame) for frame in frames)

    def is_rooted(self, name: str, world: str) -> bool:
        """Whether TF joins a camera to the world, and that is no mere part of a robot whose odometry may yet come."""
        final = not self._world_may_change or world.rpartition("/")[2] in _FIXED_FRAMES
        return final and self.tree.joins(world, self._frames()[name])

    def is_late(self, name: str, world: str, stamp: int, waited: float) -> bool:
        """Whether TF is yet to reach a stamp, and worth waiting for. If it has stopped, other cameras must go on."""
        try:
            latest = self.tree.latest(world, self._frames()[name])
        except CalibrationError:
            return False
        return latest is not None and 0 < (stamp - latest) / 1e9 <= self.tolerance and waited < self.tolerance

    def restart(self) -> None:
        """Measure the clocks anew, because time ran backwards."""
        self.placements = {}

    def _placement(self, name: str, world: str) -> Placement:
        frames = self._frames()
        known = self.placements.get(name)
        if known and (known.world, known.frame) == (world, frames[name]):
            return known
        poses = {name: self._latest_pose(world, frames[name])}
        for other, frame in frames.items():
            with contextlib.suppress(CalibrationError):
                poses[other] = self._latest_pose(world, frame)
        rig = {other: Placement(self.tree, world, frames[other]) for other in poses}
        recognize_links([*rig.values()], [*poses.values()])
        self.placements[name] = rig[name]
        return rig[name]

    def _latest_pose(self, world: str, frame: str) -> Array:
        return self.tree.lookup(world, frame, self.tree.latest(world, frame) or 0)

    def pose(self, name: str, world: str, arrival: Arrival) -> Array:
        """`world_from_optical` when a camera's message was taken. It raises a CalibrationError if TF does not know."""
        self._world = world
        placement = self._placement(name, world)
        received = receipt_ns(arrival.received_at)
        delay = self.tree.delay(world, placement.frame)
        if delay is not None and abs(arrival.stamp + delay - received) / 1e9 <= self.tolerance:
            received = arrival.stamp + delay  # one of the two is merely late, so the stamps are believed
        self._poses[name] = placement.pose(arrival.time, arrival.stamp, received)
        return self._poses[name]

    def frame_from_world(self, name: str) -> Array:
        """The transform into the frame that a camera's images are stamped with, as of its last pose."""
        optical_from_world = np.linalg.inv(self._poses[name])
        return LINK_FROM_OPTICAL @ optical_from_world if self.placements[name].is_link else optical_from_world

    def notes(self, name: str) -> list[str]:
        """What was found wrong with a camera's frame or clock, and what is done about it."""
        return [*self.placements[name].notes.values()] if name in self.placements else []
