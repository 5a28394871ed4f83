"""What the tracker and its viewers tell each other. Any message may be lost or late, so none depends on another."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from markerless.estimation.belief import Belief
from markerless.geometry.camera import Camera
from markerless.networks.keypoints import Keypoints
from markerless.runtime import Array

CUES = ("contours", "flow")
"""The image cues that a viewer can measure."""

STRANGER_KEY = 0
"""The key of an answer that nobody asked for: a person whom a viewer found by itself."""


class InferenceRequest(NamedTuple):
    """A request for the network. It is repeated until its `serial` changes. The report waits for an `urgent` one."""

    serial: int
    urgent: bool


@dataclass(frozen=True, eq=False)
class PredictedPerson:
    """A person as the tracker last knew them.

    Attributes:
        key: Tells them from all others, also from those of another run of the tracker.
        named: False while the tracker waits for their colors, to give them an id.
        process_noise_scale: As `Estimator.process_noise_scale`.
        requests: For the keypoint network, by the viewer's tag.
        revision: How often the tracker has reinitialized the pose, or part of it.
        lost: The indices of the limbs that it wants votes for.
    """

    key: int
    named: bool
    belief: Belief
    process_noise_scale: Array
    requests: Mapping[int, InferenceRequest]
    revision: int
    lost: Sequence[int]


@dataclass(frozen=True, eq=False)
class Probe:
    """Keypoints in the world where a newcomer may be, and the tags of the viewers that are to look there."""

    key: int
    points: Array
    tags: Sequence[int]


@dataclass(frozen=True, eq=False)
class Prediction:
    """From the tracker to all viewers, after each frame set. A viewer carries it forward to its next frame.

    Attributes:
        search_interval: The seconds between one viewer's searches for newcomers; infinite for none.
        silhouettes: Whether viewers are to send their foreground, in place of following people.
    """

    time: float
    cues: Sequence[str]
    search_interval: float
    people: Sequence[PredictedPerson]
    probes: Sequence[Probe]
    silhouettes: bool = False


@dataclass(frozen=True, eq=False)
class Points:
    """A cue's `ImagePoints`, without what the tracker knows itself.

    For optical flow, `since` is the earlier frame's time, and `pixels` are how far each point moved.
    """

    sites: Array
    offsets: Array
    pixels: Array
    whitening: Array
    weights: Array
    since: float | None = None


class Votes(NamedTuple):
    """A viewer's color scores for a lost limb.

    Attributes:
        window: The left and top of the grid and the side of a cell, in pixels.
        maps: (3, rows, columns) the score of each of the limb's parts in each cell.
    """

    window: Array
    maps: Array


@dataclass(frozen=True, eq=False)
class PersonReport:
    """One person in one frame.

    Attributes:
        revision: That of the prediction which was measured against.
        cues: Each cue's points, by its name.
        emptiness: As `ColorModel.emptiness`.
        votes: By the index of the limb.
        colors: Now and then, `SharedColorModel.summary`.
    """

    revision: int
    cues: Mapping[str, Points]
    emptiness: Array
    votes: Mapping[int, Votes]
    colors: Array | None = None


@dataclass(frozen=True, eq=False)
class InferenceResult:
    """The network's keypoints for a person's or a probe's `key`. Several reports repeat it under one `serial`."""

    serial: int
    key: int
    urgent: bool
    keypoints: Keypoints


@dataclass(frozen=True, eq=False)
class Report:
    """From a viewer to the tracker, in place of a frame. It is an `Exposure`.

    Attributes:
        tag: The viewer's, which is new whenever it starts.
        findings: By the person's key.
        mask: The foreground, if the tracker asked for it: uint8 of the camera's size.
    """

    camera: Camera
    time: float
    tag: int = 0
    findings: Mapping[int, PersonReport] = field(default_factory=dict)
    answers: Sequence[InferenceResult] = ()
    mask: Array | None = None
