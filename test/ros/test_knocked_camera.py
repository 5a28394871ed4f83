"""The tracker's diagnostics for a camera that was moved."""

from cameras import Cameras
from diagnostic_msgs.msg import DiagnosticStatus
from rigs import knocked

from markerless import Rig


def test_a_knocked_camera_is_named_and_the_others_go_on(graph, still):
    cameras = Cameras(graph, still)
    cameras.person()
    cameras.place(knocked(Rig(frame.camera for frame in still[0].values()), "cam03"))
    assert cameras.says("cam03", "from where the other cameras do, and is left out").level == DiagnosticStatus.WARN
    cameras.says("tracking", "3 of 4 cameras work")
    graph.until(lambda: cameras.miss(cameras.person()) < 0.05)
    assert graph.log(cameras.tracker).count("is left out") == 1
