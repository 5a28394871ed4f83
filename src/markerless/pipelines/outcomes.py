"""What the functions of `markerless.api` return. All of it is public, and this module is quick to import."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from markerless.geometry.camera import Camera, Rig
    from markerless.runtime import Array


@dataclass(frozen=True)
class BatchEntry:
    """One recording of a batch: a row of summary.csv. The numbers are None unless it was tracked.

    Attributes:
        recording: Its path within the batch's folder.
        result: Its result's path within the batch's output.
        status: `done`, `skipped` if it was done before, `failed`, or `waiting`.
        message: Why it failed, or its warnings.
    """

    recording: str
    result: str
    status: str
    message: str = ""
    cameras: int | None = None
    frames: int | None = None
    seconds: float | None = None
    people: int | None = None
    frame_sets_per_s: float | None = None
    cpu_ms_per_set: float | None = None


@dataclass(frozen=True)
class BatchReport:
    """What `batch` did with each recording, and the path of its summary.csv."""

    entries: Sequence[BatchEntry]
    table: Path


@dataclass(frozen=True)
class ComparisonEntry:
    """One method of a comparison: a row of comparison.csv. A number is None where it could not be measured.

    Attributes:
        reference: What the scores, which are those of `Scores`, are against: `truth`, or another method's name.
        message: Why the method could not be used, or its warnings.
    """

    method: str
    cameras: int | None = None
    people: int | None = None
    frame_sets_per_s: float | None = None
    cpu_ms_per_set: float | None = None
    reference: str = ""
    error_mm: float | None = None
    aligned_mm: float | None = None
    angle_deg: float | None = None
    coverage: float | None = None
    ghosts: float | None = None
    id_switches: int | None = None
    message: str = ""


@dataclass(frozen=True)
class ComparisonReport:
    """What `compare` found for each method, and the path of its comparison.csv."""

    entries: Sequence[ComparisonEntry]
    table: Path


@dataclass(frozen=True)
class CalibrationReport:
    """What `calibrate` wrote.

    Attributes:
        path: The file, or the folder for ROS.
        rig: The cameras.
        residuals_px: By camera, the median reprojection error. A converted calibration has none.
        time_offsets_s: By camera, what to add to its times.
    """

    path: Path
    rig: Rig
    residuals_px: Mapping[str, float]
    time_offsets_s: Mapping[str, float]


@dataclass(frozen=True)
class CameraCheck:
    """What `check` measured of one camera. What could not be measured is None.

    Attributes:
        camera: As calibrated.
        rate_hz: Its frame rate.
        late_frames: How much later than the others it shows things.
        epipolar_px: The median distance of its keypoints from the other cameras' epipolar lines.
        displacement_m: How far from where the others do it sees the person.
    """

    camera: Camera
    rate_hz: float
    late_frames: float | None
    epipolar_px: float | None
    displacement_m: float | None


@dataclass(frozen=True)
class CheckReport:
    """What `check` found.

    Attributes:
        cameras: In the rig's order.
        notes: Findings that do no harm, and what could not be checked.
        faults: What makes the recording unfit to track, each with its remedy.
        picture: The drawing of the rig, if one was asked for.
    """

    cameras: Sequence[CameraCheck]
    notes: Sequence[str]
    faults: Sequence[str]
    picture: Path | None


@dataclass(frozen=True)
class Gait:
    """One person's walk, as docs/gait.md defines its measures. One that could not be measured is None.

    The three measures of a side are by `left` and `right`, and `symmetry` has the ratio of each pair.
    """

    person: str
    walking: bool
    treadmill: bool
    steps: int
    cycles: int
    cycle_period_s: float | None
    cadence_steps_per_min: float | None
    stride_length_m: float | None
    speed_m_per_s: float | None
    step_time_s: Mapping[str, float | None]
    step_length_m: Mapping[str, float | None]
    stance_share: Mapping[str, float | None]
    symmetry: Mapping[str, float | None]


@dataclass(frozen=True)
class GaitReport:
    """Everybody's gait. `document` is the content of the gait file, which also has the events and the joint curves."""

    people: Sequence[Gait]
    document: Mapping[str, Any]


@dataclass(frozen=True)
class RecognizedEvent:
    """What a person in one of the inputs did from `start` to `end`, in seconds. The score is from 0 to 1."""

    source: str
    person: str
    label: str
    start: float
    end: float
    score: float


@dataclass(frozen=True)
class LearningReport:
    """The model that `learn` wrote, and its cross-validation.

    Attributes:
        model: The file.
        examples: How many each label has.
        confusion: How often a held-out example was given a label, by (true label, given label).
        refused: How many were right, but scored too low to be spotted.
    """

    model: Path
    examples: Mapping[str, int]
    confusion: Mapping[tuple[str, str], int]
    refused: int


@dataclass(frozen=True)
class Scores:
    """The measures of docs/performance.md. Those of accuracy are NaN if nobody was matched.

    The last three are None unless somebody was matched, and the result has sigmas.
    """

    error_mm: float
    p95_mm: float
    motion_mm: float
    aligned_mm: float
    angle_deg: float
    jitter_mm: float
    coverage: float
    ghosts: float
    id_switches: int
    within_2_sigma: float | None = None
    sigma_to_error: float | None = None
    worst_tenth_ratio: float | None = None


@dataclass(frozen=True, eq=False)
class HeadReport:
    """The head that `head` followed, in the n frames that show it.

    Attributes:
        frames: (n,) their numbers.
        times: (n,) seconds.
        camera_from_head: (n, 4, 4) the poses.
        frame_count: Of the whole recording.
        frames_per_s: How fast it was followed.
        focal_px: The camera's focal length.
        focal_estimated: Whether that was estimated, for want of a calibration.
        table: The file of the poses.
        mesh: The textured model's file, if there was a head.
        overlay: The video.
    """

    frames: Array
    times: Array
    camera_from_head: Array
    frame_count: int
    frames_per_s: float
    focal_px: float
    focal_estimated: bool
    table: Path
    mesh: Path | None
    overlay: Path


@dataclass(frozen=True, eq=False)
class OutlineReport:
    """The outline that `outline` followed through n frames.

    Attributes:
        times: (n,) seconds.
        points: For each frame, (points, 2) pixels along the outline.
        found: (n,) False where it was not found, and stays where it was last.
        table: The file of the points.
        overlay: The video, or the picture for a single image.
    """

    times: Array
    points: Sequence[Array]
    found: Array
    table: Path
    overlay: Path
