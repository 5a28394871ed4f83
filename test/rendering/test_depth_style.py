"""Depth and its residuals in videos and reports."""

import csv
import json
import re

import av
import cv2
import numpy as np
import pytest
from results import write_truth
from support import engine_on, write_recording

from markerless import MarkerlessError, api
from markerless.body.kinematics import PosedBody
from markerless.geometry.camera import Rig
from markerless.io.results.camera_log import CameraLog
from markerless.rendering.depth import depth_picture, residuals
from markerless.simulation.depth import DepthSensor
from markerless.simulation.scenes import Actor, Scene, camera_at, walking

CAMERA = camera_at("cam01", (0, -3, 0.9), (320, 240))
SCENE = Scene(Rig([CAMERA]), [Actor(walking())])
FPS = 10.0
SECONDS = 0.4
FRAME_SETS = list(DepthSensor(SCENE, noise_per_m=0.0).frame_sets(SECONDS, FPS))


@pytest.mark.parametrize(("away", "channel"), [(0.0, 1), (-0.1, 0), (0.1, 2)])
def test_a_body_that_is_too_near_is_red_and_one_too_far_is_blue(away, channel):
    (frame,) = FRAME_SETS[0]
    true = SCENE.truth(0.0)[0]
    pose = true.pose.copy()
    pose[1] += away
    moved = [PosedBody(pose, true.shape)]
    gaps, parts = residuals(frame, moved)
    assert np.nanmedian(gaps) == pytest.approx(-away, abs=0.01)
    assert np.median(depth_picture(frame, moved).image[parts >= 0], axis=0).argmax() == channel


def test_the_video_and_the_report_show_depth(tmp_path):
    take = write_recording(tmp_path / "take", SCENE, SECONDS, FPS)
    result = write_truth(tmp_path / "result", SCENE, SECONDS, FPS, recording=str(take), depth={"cam01": "depth"})
    with pytest.raises(MarkerlessError, match="it has no depth"):
        api.render(result, output=tmp_path / "none.mp4", style="depth")

    (take / "depth").mkdir()
    engine = engine_on(SCENE, threads=1)
    log = CameraLog(result, SCENE.rig)
    for index, frames in enumerate(FRAME_SETS):
        cv2.imwrite(str(take / f"depth/{index:06}.png"), (1000 * frames.frames[0].depth.meters).astype(np.uint16))
        engine.update(frames)
        log.write(frames, [(0, used) for track in engine.tracks for used in track.usage()])
    log.close()
    logged = [
        float(row["depth_residual_mm"]) for row in csv.DictReader((result / "views.csv").read_text().splitlines())
    ]
    assert 1 < logged[-1] < 25

    api.render(result, output=tmp_path / "depth.mp4", style="depth")
    with av.open(str(tmp_path / "depth.mp4")) as video:
        pictures = [frame.to_ndarray(format="rgb24") for frame in video.decode(video=0)]
    _, parts = residuals(FRAME_SETS[-1].frames[0], SCENE.truth(FRAME_SETS[-1].time).values())
    red, green, blue = np.median(pictures[-1][parts >= 0], axis=0)
    assert green > max(red, blue) + 60

    api.report(result, output=tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    (camera,) = json.loads(re.search(r'<script id="data"[^>]*>(.*?)</script>', page)[1])["cameras"]
    assert camera["depth"]["median"] == pytest.approx(np.median(logged))
    assert 'id="depth-residuals"' in page
    assert page.count('<img alt="Person 0') == 2
