"""Recordings with faults, and pictures of boards, for the tests of calibration and input."""

from dataclasses import replace
from fractions import Fraction

import av
import cv2
import numpy as np
from scipy.spatial.transform import Rotation

from markerless import Frame, Rig, engines
from markerless.analysis.evaluation import LIMB_JOINTS
from markerless.body import sites
from markerless.calibration import layout
from markerless.geometry import alignment
from markerless.geometry.rotations import matrix_from_vector, rigid
from markerless.io import weights
from markerless.io.calibrations.file import write_calibration
from markerless.io.recordings.pairing import pair_names
from markerless.io.results.joints import read_limb_joints
from markerless.simulation.scenes import SimulatedNetwork

LENS_14 = np.array([-0.1, 0.02, 0.001, -0.002, 0.01, 0.03, -0.01, 0.005, 0.02, -0.01, 0.015, 0.005, 0.05, -0.04])
"""Distortion coefficients of every kind: rational, thin prism and tilt."""

_BITS = 16
_TICK_S = 1 / 600
_LIMBS = [sites.JOINTS.index(name) for name in LIMB_JOINTS]


def stamped(scene, camera, time):
    """A camera's image, with its time and its number in the rig as a bar code along the top."""
    image = scene.frame(camera, time).image
    code = round(time / _TICK_S) << 4 | scene.rig.names.index(camera.name)
    bits = np.array([[1, 0, *(code >> bit & 1 for bit in range(_BITS))]], np.uint8)
    rows = camera.size[1] // 20
    image[:rows] = cv2.resize(255 * bits, (camera.size[0], rows), interpolation=cv2.INTER_NEAREST)[..., None]
    return image


class CodeReader(SimulatedNetwork):
    """Answers for the camera and the time in an image's bar code, whatever the calibration and the clock claim."""

    def _true(self, frame):
        height, width, _ = frame.image.shape
        white, black, *shades = frame.image[height // 40, ((np.arange(_BITS + 2) + 0.5) * width / 18).astype(int), 1]
        code = sum(int(shade > white / 2 + black / 2) << bit for bit, shade in enumerate(shades))
        if int(white) - int(black) < 50:
            return replace(frame, image=0 * frame.image)
        camera = list(self._scene.rig)[code & 15]
        padded = abs(width - camera.size[0]) < 8
        camera = replace(camera, size=(width, height)) if padded else camera.resized((width, height))
        return Frame(camera, frame.image, (code >> 4) * _TICK_S)

    def detect(self, frame, region):
        return super().detect(self._true(frame), region)

    def locate(self, frame, crop, *, mask=False):
        return super().locate(self._true(frame), crop, mask=mask)


def use_network(monkeypatch, network):
    monkeypatch.setattr(weights, "load_network", lambda *_: network)
    monkeypatch.setattr(engines, "warm_up", lambda *_: None)


def encode(path, images, fps=30, codec="libx264", times=None, rotation=0):
    """A video. `times` are seconds, for a rate that varies."""
    with av.open(str(path), "w") as file:
        options = {"crf": "16", "preset": "ultrafast"} if codec == "libx264" else {"qmax": "3"}
        stream = file.add_stream(codec, Fraction(fps).limit_denominator(1001), options=options)
        stream.height, stream.width, _ = images[0].shape
        stream.pix_fmt = "yuvj420p" if codec == "mjpeg" else "yuv420p"
        stream.thread_count = 1
        if rotation:
            stream.set_display_rotation(rotation)
        if times is not None:
            stream.codec_context.time_base = Fraction(1, 600)
        for index, image in enumerate(images):
            frame = av.VideoFrame.from_ndarray(np.ascontiguousarray(image))
            if times is not None:
                frame.pts = round(600 * times[index])
                frame.time_base = Fraction(1, 600)
            file.mux(stream.encode(frame))
        file.mux(stream.encode())


def film(scene, name, seconds, fps=30.0, late=0.0):
    """A camera's images. One that is `late` shows each moment so many seconds later, and begins with a still."""
    return [stamped(scene, scene.rig[name], max(index / fps - late, 0)) for index in range(round(seconds * fps))]


def write_take(folder, scene, seconds, fps=30.0):
    folder.mkdir(parents=True)
    write_calibration(folder / "calibration.toml", scene.rig)
    for name in scene.rig.names:
        encode(folder / f"{name}.mp4", film(scene, name, seconds, fps), fps)
    return folder


def changed(rig, change, names=None):
    """The rig with a function applied to the poses of some cameras, or of all."""
    return Rig(layout.posed(c, change(c.camera_from_world)) if c.name in (names or rig.names) else c for c in rig)


def knocked(rig, *names, shift=(0.15, 0, 0), turn=(0, 0, 0)):
    return changed(rig, lambda pose: rigid(matrix_from_vector(turn), shift) @ pose, names)


def tracked(result):
    """The one person of a result, as times and (times, 12, 4) joints with their sigmas."""
    rows = np.loadtxt(result / "joints.csv", delimiter=",", skiprows=1, usecols=(0, 1, 2), ndmin=2)
    assert len(set(rows[:, 2])) == 1
    times = dict(rows[:, :2].tolist())
    frames = read_limb_joints(result)
    return np.array([times[frame] for frame in frames]), np.array(
        [next(iter(people.values())) for people in frames.values()]
    )


def errors(scene, result, world=None):
    """Each frame's mean distance from the first actor, whose joints are taken to another `world` first."""
    times, joints = tracked(result)
    true = np.array([scene.truth(time)[0].joints[_LIMBS] for time in times])
    return np.linalg.norm(joints[..., :3] - (true if world is None else layout.transformed(world, true)), axis=2).mean(
        1
    )


def pose_errors(rig, true, *, align=True):
    """The worst meters and degrees between two rigs, after a rigid alignment or in the worlds that they have."""
    pairs = [(rig[own], true[other]) for own, other in pair_names(rig.names, true.names).items()]
    assert len(pairs) == len(true)
    own, other = zip(*pairs, strict=True)
    if align:
        ends = [np.array([c.position + step * c.rotation[2] for c in one for step in (0, 3)]) for one in (own, other)]
        own = list(layout.moved(own, alignment.align(*ends).matrix))
    turns = Rotation.from_matrix([a.rotation @ b.rotation.T for a, b in zip(own, other, strict=True)])
    gaps = [np.linalg.norm(a.position - b.position) for a, b in zip(own, other, strict=True)]
    return max(gaps), np.degrees(turns.magnitude().max())


def checkerboard(columns, rows):
    """A print with so many inner corners, at 60 pixels a square."""
    return np.kron(np.indices((rows + 1, columns + 1)).sum(0) % 2 * 255, np.ones((60, 60))).astype(np.uint8)


class Photographer:
    """Pictures of a print through a camera's lens. The print's origin is its lower left inner corner."""

    def __init__(self, camera, sheet, square):
        self._sheet = cv2.GaussianBlur(np.pad(sheet, 60, constant_values=255), (0, 0), 1.5)
        self._camera = camera
        self._scale = 60 / square
        fine = camera.resized((2 * camera.size[0], 2 * camera.size[1]))
        pixels = np.indices(fine.size[::-1])[::-1].reshape(2, -1).T
        self._rays = fine.rays(pixels).reshape(*fine.size[::-1], 3).astype(np.float32)

    def __call__(self, world_from_board):
        eye = layout.transformed(np.linalg.inv(world_from_board), self._camera.position).astype(np.float32)
        rays = cv2.transform(self._rays, world_from_board[:3, :3].T.astype(np.float32))
        reach = np.where((rays[..., 2] < -0.01) & (eye[2] > 0), -eye[2] / np.minimum(rays[..., 2], -0.01), 1e4)
        x, y = (np.float32(self._scale) * (eye[axis] + reach * rays[..., axis]) for axis in (0, 1))
        drawn = cv2.remap(self._sheet, x + 119.5, len(self._sheet) - 120.5 - y, cv2.INTER_LINEAR, borderValue=120)
        return cv2.cvtColor(cv2.resize(drawn, self._camera.size, interpolation=cv2.INTER_AREA), cv2.COLOR_GRAY2RGB)


def save(path, image):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(cv2.imencode(path.suffix.lower(), image[..., ::-1])[1].tobytes())
