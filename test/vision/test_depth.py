"""Preparing depth, and testing it against its color."""

import av
import cv2
import numpy as np
import pytest
from bag_entries import camera, moved, seen, shifted

from markerless.vision.depth_alignment import check_alignment
from markerless.vision.depth_registration import DepthRegistration, without_flying_pixels


def test_flying_pixels_go_and_outlines_stay():
    meters = seen(camera())[1]
    assert np.array_equal(without_flying_pixels(meters), meters)
    mixed = cv2.blur(meters, (2, 1))
    assert np.array_equal(without_flying_pixels(mixed)[1:-1] == 0, np.abs(mixed - meters)[1:-1] > 0.01)


def test_depth_before_a_background_that_is_out_of_range_is_believed():
    image, meters = seen(camera())
    near = np.where(meters < np.percentile(meters, 10), meters, 0)
    near *= np.linspace(1, 1.1, len(near), dtype=np.float32)[:, None]
    assert not check_alignment([(image, near)]).fault
    assert check_alignment([(image, np.full_like(near, 4))]).fault


@pytest.mark.parametrize("size", [(160, 120), (640, 480)])
def test_registered_depth_is_what_the_color_camera_sees_but_for_shadows(size):
    pose = shifted(x=0.08, z=0.01, turn=(0.02, -0.03, 0.01))
    color = camera()
    depth = moved(camera(focal=110.0).resized(size), pose)
    meters = DepthRegistration(depth, color).register(seen(depth)[1], pose)
    known = meters > 0
    errors = np.abs(meters - seen(color.resized(meters.shape[::-1]))[1])[known]
    assert 0.95 < known.mean() < 0.995
    assert (errors < 0.005).mean() > 0.985


@pytest.mark.parametrize(
    "clip", ["robot/corridor", "robot/fall", "depth-real/realsense-pair", "depth-real/realsense-pointing"]
)
def test_footage_lines_up_unless_it_is_moved(data, clip):
    files = sorted((data / clip / "depth/cam01").glob("*.png"))[:21]
    with av.open(str(data / clip / "cam01.mp4")) as video:
        images = [frame.to_ndarray(format="rgb24") for _, frame in zip(files, video.decode(video=0), strict=False)]
    pairs = [
        (image, cv2.imread(str(file), -1) / np.float32(1000)) for image, file in [*zip(images, files, strict=True)][::4]
    ]
    assert check_alignment(pairs).confirmed
    near = np.ones((pairs[0][1].shape[1] // 80 + 1,) * 2, np.uint8)  # as stereo matching fattens what is near
    fattened = [(image, cv2.erode(np.where(meters > 0, meters, 99), near) * (meters > 0)) for image, meters in pairs]
    assert check_alignment(fattened).confirmed
    assert check_alignment((image, np.roll(meters, meters.shape[1] // 20, 1)) for image, meters in pairs).fault
    assert check_alignment((image, meters[:, ::-1].copy()) for image, meters in pairs).fault
    assert not check_alignment((image // 50, meters) for image, meters in pairs).fault
