"""Signs of a wrong rig in what the tracker measured anyway. They cost no run of the network, and prove nothing.

A camera that is out of sync by d seconds shows at its time t the body of time t + d. So for each camera

    cost(d) = mean over its keypoints of  min(|keypoint(t) - projection(joint(t + d))|, far),   in meters on the person,

has its least value away from where the other cameras' costs have theirs.
"""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from markerless.body import sites
from markerless.calibration import world
from markerless.geometry.camera import Camera
from markerless.networks.keypoints import INDEX, Keypoints
from markerless.runtime import Array

_JOINTS = [f"{side}_{name}" for side in ("left", "right") for name in ("elbow", "wrist", "knee", "ankle")]
_IN_BODY = [sites.JOINTS.index(name) for name in _JOINTS]
_IN_KEYPOINTS = [INDEX[name] for name in _JOINTS]


@dataclass(frozen=True)
class TrackLogParameters:
    """Chosen on walk-turn, boxing, dance and bend-sit, as they are and with one camera 3 or 5 frames off."""

    most_bodies: int = 3000  # that are kept, which bounds memory and time
    most_samples: int = 60  # of one camera's keypoints that are compared
    fewest_samples: int = 4
    longest_shift_s: float = 0.3
    shift_step_s: float = 1 / 60
    least_shift_s: float = 0.045  # from the other cameras
    least_gain: float = 0.08  # the share of the cost that the shift must save
    far_m: float = 0.15
    least_confidence: float = 0.5


PARAMETERS = TrackLogParameters()


class _Sample(NamedTuple):
    person: int
    time: float
    camera: Camera
    pixels: Array
    sure: Array


@dataclass
class _Trajectory:
    times: list[float] = field(default_factory=list)
    joints: list[Array] = field(default_factory=list)


class TrackLog:
    """The first tracked bodies of a run, and the network's keypoints of them. It keeps no image."""

    def __init__(self) -> None:
        self._trajectories: dict[int, _Trajectory] = defaultdict(_Trajectory)
        self._samples: dict[str, dict[tuple[int, float], _Sample]] = defaultdict(dict)
        self._bodies = 0

    @property
    def full(self) -> bool:
        """Whether it has enough."""
        return self._bodies >= PARAMETERS.most_bodies

    def add(self, person: int, time: float, joints: Array, latest: Iterable[Keypoints]) -> None:
        """Note a person's joints at a time, and the latest keypoints of them in each camera."""
        self._bodies += 1
        self._trajectories[person].times.append(time)
        self._trajectories[person].joints.append(joints)
        for keypoints in latest:
            frame = keypoints.frame
            if (person, frame.time) not in (own := self._samples[frame.camera.name]):
                sure = keypoints.confidence[_IN_KEYPOINTS] > PARAMETERS.least_confidence
                own[person, frame.time] = _Sample(
                    person, frame.time, frame.camera, keypoints.pixels[_IN_KEYPOINTS], sure
                )

    def heights(self) -> list[float]:
        """Each person's, roughly."""
        return [world.rough_height(np.array(one.joints[-1:])) for one in self._trajectories.values()]

    def unshared_at(self) -> float | None:
        """A time at which a camera that never shares a person with another saw somebody, while another did too."""
        people = {name: {person for person, _ in own} for name, own in self._samples.items()}
        for name, own in self._samples.items():
            others = [sample for other in people if other != name for sample in self._samples[other].values()]
            if others and not any(sample.person in people[name] for sample in others):
                times = np.array([sample.time for sample in others])
                for _, time in own:
                    if np.abs(times - time).min() < PARAMETERS.longest_shift_s:
                        return time
        return None

    def _costs(self, samples: list[_Sample], shifts: Array) -> tuple[Array, list[float]]:
        """(samples, shifts) for the samples whose person is known at all shifts, and those samples' times."""
        costs = []
        times = []
        for sample in samples[:: max(len(samples) // PARAMETERS.most_samples, 1)]:
            path = self._trajectories[sample.person]
            wanted = sample.time + shifts
            if sample.sure.any() and path.times[0] <= wanted[0] and wanted[-1] <= path.times[-1]:
                places = np.interp(wanted, path.times, np.arange(len(path.times)))
                before, after = (np.array([path.joints[int(i)] for i in rows]) for rows in (places, np.ceil(places)))
                joints = (before + (places % 1)[:, None, None] * (after - before))[:, _IN_BODY][:, sample.sure]
                pixels = sample.camera.project(joints.reshape(-1, 3)).reshape(len(shifts), -1, 2)
                meters_per_pixel = np.linalg.norm(joints - sample.camera.position, axis=2) / sample.camera.focal
                distances = np.linalg.norm(pixels - sample.pixels[sample.sure], axis=2) * meters_per_pixel
                costs.append(np.fmin(distances, PARAMETERS.far_m).mean(1))
                times.append(sample.time)
        return np.array(costs), times

    def out_of_sync_at(self) -> float | None:
        """The time at which some camera looks most out of sync; None if none does."""
        steps = round(PARAMETERS.longest_shift_s / PARAMETERS.shift_step_s)
        shifts = PARAMETERS.shift_step_s * np.arange(-steps, steps + 1)
        found = [self._costs(list(own.values()), shifts) for own in self._samples.values()]
        found = [(costs, times) for costs, times in found if len(times) >= PARAMETERS.fewest_samples]
        bests = [int(costs.mean(0).argmin()) for costs, _ in found]
        for index, (costs, times) in enumerate(found if len(found) > 1 else ()):
            usual = int(np.median(np.delete(bests, index)))
            gains = costs[:, usual] - costs[:, bests[index]]
            apart = abs(shifts[bests[index]] - shifts[usual]) > PARAMETERS.least_shift_s
            if apart and gains.mean() > PARAMETERS.least_gain * costs[:, usual].mean():
                return times[int(gains.argmax())]
        return None
