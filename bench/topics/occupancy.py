"""Where people may be next: how often the occupancy holds their true joints, and in what volume. And falls."""

import csv
import functools
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from runs import Bench, table
from scipy.spatial.transform import Rotation
from scipy.stats import qmc

from markerless import Body, Tracker
from markerless.analysis.evaluation import LIMB_JOINTS
from markerless.analysis.occupancy import Capsules, occupancy_of
from markerless.analysis.postures import builtin_events
from markerless.analysis.recognition import LiveRecognizer
from markerless.analysis.trajectory import Trajectory, gather, interpolate, joints_of
from markerless.body import sites
from markerless.io.recordings.folder import FolderRecording
from markerless.io.results.joints import read_trajectories
from markerless.runtime import Array

FITTED = [f"rendered/{name}" for name in ("walk-turn", "boxing", "dance")]
_OTHERS = [f"rendered/{name}" for name in ("bend-sit", "two-people", "leave-return", "circle", "t-pose")]
_ROBOT = [f"robot/{name}" for name in ("crowd", "corridor", "follow", "workbench", "fall")]
_FPS = 30
_FALL_ONSET_S = 1.8  # in robot/fall, whose person is on the floor from 2.7 s
_GAPS_S = (2.2, 2.6), (2.4, 2.9), (2.0, 2.9)
_ISO_SPEED = 2.0  # m/s: ISO 13855's approach speed of a hand
_MATCH_M = 1.0  # a body whose joints are further from everybody's, on average, has no truth
_VOLUME_EVERY = 5  # frames
_UNIT_CUBE = qmc.Sobol(3, seed=0).random(512)


@functools.cache
def tracked(folder: Path, *cameras: str) -> list[Body]:
    """All bodies of all frames. A camera that travels is given its poses."""
    recording = FolderRecording(folder, None, cameras, None, "world")
    poses = {file.stem: np.loadtxt(file) for file in folder.glob("poses/*.txt")}
    bodies = []
    with Tracker(recording.rig) as tracker:
        for index, frames in enumerate(recording):
            placed = []
            for frame in frames:
                camera = frame.camera
                if camera.name in poses:
                    world_from_camera = np.eye(4)
                    world_from_camera[:3, 3] = poses[camera.name][index, 1:4]
                    world_from_camera[:3, :3] = Rotation.from_quat(poses[camera.name][index, 4:]).as_matrix()
                    camera = replace(camera, camera_from_world=np.linalg.inv(world_from_camera))
                placed.append(replace(frame, camera=camera))
            bodies += tracker.update(replace(frames, frames=placed))
    return bodies


@functools.cache
def _truth(folder: Path) -> dict[int, dict[str, Array]]:
    """For each frame and person, the positions of `sites.JOINTS`."""
    frames: dict[int, dict[str, Array]] = {}
    with (folder / "truth.csv").open() as file:
        for row in csv.DictReader(file):
            people = frames.setdefault(int(row["frame"]), {})
            joints = people.setdefault(row["person"], np.full((len(sites.JOINTS), 3), np.nan))
            joints[sites.JOINTS.index(row["joint"])] = [float(row[axis]) for axis in "xyz"]
    return frames


@dataclass(frozen=True, eq=False)
class Case:
    """A tracked body, and that person's true joints one horizon later."""

    body: Body
    later: Array


def cases(folder: Path, horizon: float, *cameras: str) -> list[Case]:
    """One for each tracked body of a person who is still in view after the horizon."""
    truth = _truth(folder)
    found = []
    for body in tracked(folder, *cameras):
        frame = round(body.time * _FPS)
        joints = np.array([*body.joints.values()])
        gaps = {name: np.linalg.norm(true - joints, axis=1).mean() for name, true in truth.get(frame, {}).items()}
        person = min(gaps, key=gaps.__getitem__, default="")
        later = truth.get(frame + round(horizon * _FPS), {})
        if person in later and gaps[person] < _MATCH_M:
            found.append(Case(body, later[person]))
    return found


def volume(capsules: Capsules) -> float:
    """Of the union in cubic meters, by quasi-random points in its bounding box."""
    low = (capsules.ends.min(1) - capsules.radii[:, None]).min(0)
    high = (capsules.ends.max(1) + capsules.radii[:, None]).max(0)
    return float(np.prod(high - low) * (capsules.distances(low + _UNIT_CUBE * (high - low)).min(1) <= 0).mean())


def _scores(some: list[Case], horizon: float, probability: float) -> dict[str, float]:
    """The baseline's spheres start as points at the same tracked joints: no flesh and no error add to their volume."""
    shares = []
    volumes = []
    for index, case in enumerate(some):
        ours = occupancy_of(case.body, horizon, probability)
        centers = np.array([[joint, joint] for joint in case.body.joints.values()])
        spheres = Capsules(sites.JOINTS, centers, np.full(len(centers), _ISO_SPEED * horizon))
        inside = ours.capsules.distances(case.later) <= 0
        held = inside.any(1)
        on_time = inside[:, ours.spans[:, 1] == horizon].any(1)
        shares.append([held.mean(), on_time.mean(), held.all(), (spheres.distances(case.later) <= 0).any(1).mean()])
        if index % _VOLUME_EVERY == 0:
            volumes.append([volume(ours.capsules), volume(spheres)])
    row = dict(zip(_SHARES, (100 * np.mean(shares, 0)).tolist(), strict=True))
    own, baseline = np.mean(volumes, 0).tolist()
    return row | {"m3": own, "spheres_m3": baseline, "ratio": own / baseline}


_SHARES = ["held_%", "last_slice_%", "whole_body_%", "spheres_held_%"]
_COLUMNS = [*_SHARES, "m3", "spheres_m3", "ratio"]


def occupancy(bench: Bench) -> None:
    """Where people may be next: how often the occupancy holds their true joints one horizon later.

    `held_%` counts joints in any capsule, `last_slice_%` in those of the horizon's end, and `whole_body_%` frames with
    all joints held. The spheres start as points at the same tracked joints, and grow at ISO 13855's 2 m/s; `ratio` is
    our volume over theirs. The occupancy was fitted to walk-turn, boxing and dance. All scenes are rendered.
    """

    def row(scenes: list[str], horizon: float = 0.3, probability: float = 0.95, *cameras: str) -> dict[str, float]:
        pooled = [case for scene in scenes for case in cases(bench.data / scene, horizon, *cameras)]
        return _scores(pooled, horizon, probability)

    rows = {"all rendered": row(FITTED + _OTHERS), "fitted to": row(FITTED), "not fitted to": row(_OTHERS)}
    rows |= {scene: row([scene]) for scene in FITTED + _OTHERS + _ROBOT}
    rows["fitted to, cam01 only"] = row(FITTED, 0.3, 0.95, "cam01")
    table("Occupancy for 0.3 s at 95%", _COLUMNS, rows)
    settings = [(0.1, 0.95), (0.5, 0.95), (1.0, 0.95), (2.0, 0.95), (0.3, 0.5), (0.3, 0.8), (0.3, 0.99), (0.3, 0.999)]
    table("Not fitted to", _COLUMNS, {f"{h} s at {100 * p:g}%": row(_OTHERS, h, p) for h, p in settings})


def _whole(name: str, joints: Array, fps: float) -> Trajectory:
    frames = np.arange(len(joints))
    return Trajectory(name, frames, frames / fps, joints, np.ones(len(joints), bool))


def _tracks(folder: Path) -> list[Trajectory]:
    return gather((str(body.id), 0, body.time, joints_of(body)) for body in tracked(folder))


def _motion_capture(path: Path) -> Trajectory:
    """At 30 Hz, without the T-pose of the first frame."""
    import bvhio

    root = bvhio.readAsHierarchy(str(path))
    nodes = {joint.Name: joint for joint, _, _ in root.layout()}
    names = [side + bone for side in ("Left", "Right") for bone in ("Arm", "ForeArm", "Hand", "UpLeg", "Leg", "Foot")]
    if names[0] not in nodes:
        names = [side + bone for side in "lr" for bone in ("Shldr", "ForeArm", "Hand", "Thigh", "Shin", "Foot")]
    frames = []
    for frame in range(1, root.getKeyframeRange()[1] + 1, 4):
        root.loadPose(frame)
        frames.append([tuple(nodes[name].PositionWorld) for name in names])
    return _whole(path.stem, np.array(frames)[..., [2, 0, 1]], _FPS)


def _kinect(path: Path) -> list[Trajectory]:
    data = np.load(path)
    kept = [data["joint_names"].tolist().index(name) for name in LIMB_JOINTS]
    takes = np.split(data["xyz"][:, kept][..., [2, 0, 1]], data["offsets"][1:-1])
    return [_whole(str(index), joints, _FPS) for index, joints in enumerate(takes)]


def _degraded(one: Trajectory, fps: float, noise: float, gap: tuple[float, float] = (0, 0)) -> Trajectory:
    """Resampled, with white noise in meters, and without the frames of a time span."""
    joints = interpolate(np.arange(0, one.times[-1], 1 / fps), one.times, one.joints)
    again = _whole(one.person, joints + np.random.default_rng(0).normal(0, noise, joints.shape), fps)
    return again[(again.times <= gap[0]) | (again.times >= gap[1])]


def _report_times(one: Trajectory) -> list[float]:
    """When each fall is first reported, live."""
    recognizer = LiveRecognizer(None, 0.5)
    return [
        float(time)
        for index, time in enumerate(one.times)
        for kind, _, ongoing in recognizer.push(one[index : index + 1])
        if kind == "incident" and ongoing
    ]


def falls(bench: Bench) -> None:
    """How soon the one rendered fall is reported, and how many are reported where there is none.

    The person of robot/fall takes 0.9 s to reach the floor; the thresholds were chosen on it and on stick figures. Its
    track is also resampled with added noise, and cut. The motion capture is the CMU database's, and UTD-MHAD was
    recorded and labelled by Chen, Jafari and Kehtarnavaz. Nobody lies down in those, and no real fall was tested.
    """
    folder = bench.data / "robot/fall"
    track = max(_tracks(folder), key=len)
    versions = {"true joints": read_trajectories(folder / "truth.csv")[0], "tracked": track}
    versions |= {f"tracked, {fps} Hz, 3 cm of noise": _degraded(track, fps, 0.03) for fps in (10, 15, 30, 60)}
    versions |= {f"tracked, lost from {a} to {b} s": _degraded(track, _FPS, 0, (a, b)) for a, b in _GAPS_S}
    rows = {}
    for name, one in versions.items():
        times = _report_times(one)
        rows[name] = {"falls": len(times), "after_onset_s": min(times, default=np.nan) - _FALL_ONSET_S}
    table("robot/fall", ["falls", "after_onset_s"], rows)
    others = [bench.data / scene for scene in (*FITTED, *_OTHERS, *_ROBOT, "rendered/side-walk-pan")]
    others.remove(folder)
    sources = {
        "other scenes, true joints": [one for other in others for one in read_trajectories(other / "truth.csv")],
        "other scenes, tracked": [one for other in others for one in _tracks(other)],
        "CMU motion capture": [_motion_capture(path) for path in sorted(bench.data.glob("cmu-mocap/*.bvh"))],
        "UTD-MHAD": _kinect(bench.data / "actions/utd-mhad/utd_mhad_skeletons.npz"),
    }
    rows = {
        name: {
            "minutes": sum(map(len, people)) / _FPS / 60,
            "falls": sum(event.label == "fall" for one in people for event in builtin_events(one)),
        }
        for name, people in sources.items()
    }
    table("Without a fall", ["minutes", "falls"], rows)


SECTIONS = (occupancy, falls)
