"""The method `appearance`, and the marks that it starts from."""

import os
import shutil
import subprocess
import sys

import numpy as np
import pytest
from support import write_recording

from markerless import Rig, Settings, Tracker
from markerless.analysis.evaluation import LIMB_JOINTS
from markerless.body import sites, skeleton
from markerless.io.files.video_writer import write_video
from markerless.io.marks_file import read_marks, write_marks
from markerless.methods.appearance.lifting import at_length
from markerless.simulation.scenes import Actor, Scene, camera_at

CAMERA = camera_at("only", (4, 0, 1.3))
RIG = Rig([CAMERA])


def test_both_depths_of_a_bone_lie_on_the_ray_at_its_length():
    eye, start, end = np.array([[0, 0, 0], [0.3, 0.1, 4.0], [0.5, 0.0, 4.2]])
    ray = end / np.linalg.norm(end)
    near, far = at_length(start, 0.3, eye, ray[None])[:, 0]
    assert far == pytest.approx(end)
    assert np.cross(near, ray) == pytest.approx(0 * ray)
    assert (np.linalg.norm(near - start), near[2] < 4) == (pytest.approx(0.3), True)
    assert np.linalg.norm(at_length(start, 0.1, eye, ray[None]) - start, axis=2) == pytest.approx(0.1)


def marks_of(scene, path):
    joints = dict(zip(sites.JOINTS, CAMERA.project(scene.truth(0.0)[0].joints), strict=True))
    write_marks(path, 0, {name: joints[name] for name in LIMB_JOINTS})
    return path


def waving(time):
    pose = np.zeros(skeleton.POSE_SIZE)
    pose[2] = 0.9
    for side, _ in skeleton.SIDES:
        angles = {"shoulder_elevation": 1.0 + 0.4 * np.sin(3 * time), "shoulder_forward": -0.6, "hip_abduction": 0.1}
        for name, angle in angles.items():
            pose[skeleton.COORDINATE[f"{side}_{name}"]] = angle
    return pose


@pytest.mark.parametrize("cues", ["", "flow"])
def test_appearance_follows_from_marks_with_no_weights(tmp_path, cues):
    scene, settings = Scene(RIG, [Actor(waving)]), Settings(method="appearance", cues=cues)
    with Tracker(scene.rig, settings, marks=marks_of(scene, tmp_path / "marks.csv"), models=tmp_path) as tracker:
        for frames in scene.frame_sets(1.5):
            (body,) = tracker.update(frames)
    true = dict(zip(sites.JOINTS, scene.truth(frames.time)[0].joints, strict=True))
    gaps = [CAMERA.project(body.joints[name]) - CAMERA.project(true[name]) for name in LIMB_JOINTS]
    assert np.linalg.norm(gaps, axis=2).mean() < 5


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda text: text.replace("left_knee", "left_nee"), (), "did you mean 'left_knee'"),
        (lambda text: text.rsplit("\n", 2)[0], (), "lacks right_ankle"),
        (lambda text: text + "0,nose,5000,3\n", (), "outside the image"),
        (lambda text: text, ("--method", "walker"), "takes no marks"),
    ],
)
def test_bad_marks(cli, tmp_path, change, options, message):
    scene = Scene(RIG, [Actor(waving)])
    marks, recording = marks_of(scene, tmp_path / "marks.csv"), write_recording(tmp_path / "take", scene, 0.1)
    marks.write_text(change(marks.read_text()))
    status, _, said = cli("track", recording, "-o", tmp_path / "out", "--marks", marks, *options)
    assert (status, message in said) == (2, True), said


@pytest.mark.skipif(not shutil.which("xvfb-run"), reason="a window needs Xvfb")
def test_the_marking_window_writes_what_is_clicked(tmp_path):
    pytest.importorskip("tkinter")
    write_video(tmp_path / "clip.mp4", [np.full((*CAMERA.size[::-1], 3), 128, np.uint8)] * 3, CAMERA.size, 30)
    script = """
from markerless.cli import main
from markerless.pipelines import marking
class Clicked(marking.MarkingWindow):
    def __init__(self, image):
        super().__init__(image)
        self.root.after(50, self.act)
    def act(self):
        self.root.focus_force(), self.root.update()
        for k in range(13):
            self.canvas.event_generate("<Button-1>", x=round((20 + 10 * k) * self._zoom), y=round(100 * self._zoom))
        for key in ("<BackSpace>", "<space>", "<Return>"):
            self.root.event_generate(key)
marking.MarkingWindow = Clicked
main.main()
"""
    command = [sys.executable, "-c", script, "mark", "clip.mp4", "-o", "marks.csv", "--frame", "2"]
    subprocess.run(["xvfb-run", "-a", *command], cwd=tmp_path, check=True, timeout=60)
    marks = read_marks(tmp_path / "marks.csv")[2]
    assert list(marks) == LIMB_JOINTS
    assert marks["right_ankle"] == pytest.approx((130, 100), abs=1)
    blind = subprocess.run(
        [*command, "--overwrite"], cwd=tmp_path, capture_output=True, env=os.environ | {"DISPLAY": ""}
    )
    assert (blind.returncode, b"no window" in blind.stderr) == (2, True)
