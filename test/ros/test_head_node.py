"""The head node as a process, fed with a drawn head."""

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseWithCovarianceStamped
from head_scenes import CAMERA, Bust, degrees_between, pose
from hri_msgs.msg import IdsList, NormalizedRegionOfInterest2D
from sensor_msgs.msg import CameraInfo, Image
from support import START_NS
from tf2_msgs.msg import TFMessage

from markerless.io.messages.basics import header, read_transform, read_xyz, stamp_ns
from markerless.io.messages.cameras import info_fields
from markerless.io.messages.images import image_fields
from markerless.ros import graphs
from markerless.ros.nodes import build


def test_it_publishes_a_head_and_says_when_there_is_none(graph, models):
    bust, stamps, node = Bust(), [START_NS], graph.node
    images, infos = (
        node.create_publisher(Image, "eye/image_raw", 1),
        node.create_publisher(CameraInfo, "eye/camera_info", 1),
    )
    poses, frames = graph.listen(PoseWithCovarianceStamped, "head_pose"), graph.listen(TFMessage, "/tf")
    tracked, overlays = graph.listen(IdsList, "/humans/faces/tracked"), graph.listen(Image, "head_overlay")
    reports = graph.listen(DiagnosticArray, "/diagnostics", keep=lambda report: report.status[1].message)
    process = graph.launch(graphs.processes("head", {"camera": "eye"}))["head"]

    def show(placed, condition, *, info=True, **changes):
        image = bust.frame(placed, 0).image

        def send():
            stamps.append(stamps[-1] + 33_000_000)
            if info:
                infos.publish(build(CameraInfo, info_fields(header(stamps[-1], "eye_optical"), CAMERA)))
            images.publish(build(Image, image_fields(header(stamps[-1], "eye_optical"), image) | changes))
            graph.spin(0.05)

        for heard in (poses, frames, tracked, reports):
            heard.clear()
        graph.until(condition, meanwhile=send)

    show(None, lambda: "ok" in reports and tracked, info=False)
    assert not poses
    assert tracked[-1].ids == []

    show(pose(), lambda: poses, info=False)
    assert "focal length" in graph.log(process)
    guessed = poses[-1].pose.covariance[14]

    show(pose(), lambda: len(poses) > 5 and frames and overlays)
    tag = tracked[-1].ids[0]
    regions = graph.listen(NormalizedRegionOfInterest2D, f"/humans/faces/{tag}/roi")
    show(pose(10), lambda: len(poses) > 5 and len(frames) > 5 and regions)
    placed, last = frames[-2].transforms[0], {stamp_ns(message): message for message in poses}
    assert (placed.header.frame_id, placed.child_frame_id) == ("eye_optical", f"face_{tag}")
    found, message = read_transform(placed.transform), last[stamp_ns(placed)]
    assert stamp_ns(placed) in stamps
    gaze = frames[-2].transforms[1]
    assert (gaze.header.frame_id, gaze.child_frame_id) == (f"face_{tag}", f"gaze_{tag}")
    right_down_forward = [[0, -1, 0], [0, 0, -1], [1, 0, 0], [0, 0, 0]]
    np.testing.assert_allclose(read_transform(gaze.transform)[:3].T, right_down_forward, atol=1e-9)
    assert degrees_between(found, pose(10)) < 6
    np.testing.assert_allclose(found[:3, 3], pose(10)[:3, 3], atol=0.03)
    np.testing.assert_allclose(read_xyz(message.pose.pose.position), found[:3, 3])
    assert np.linalg.eigvalsh(message.pose.covariance.reshape(6, 6)).min() > 0
    assert message.pose.covariance[14] < guessed / 2
    assert 0.3 < regions[-1].xmin < 0.5 < regions[-1].xmax < 0.75

    show(pose(), lambda: any("dropped" in report for report in reports), encoding="unheard_of")
    show(None, lambda: tracked and not tracked[-1].ids)
    show(pose(), lambda: tracked and tracked[-1].ids == [tag])
    assert graph.stop(process) == 0


def test_a_missing_calibration_ends_it_with_a_message(graph):
    process = graph.start("head", {"calibration": "nowhere.toml"})
    graph.until(lambda: process.poll() is not None)
    assert (process.returncode, "nowhere.toml" in graph.log(process)) == (2, True)
