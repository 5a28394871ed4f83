"""What the launch files start. `launch` has no wheel, so the same nodes are started directly."""

import itertools
from dataclasses import replace
from pathlib import Path

import pytest
import yaml
from ament_index_python.packages import get_package_share_directory
from graph import PATIENCE_S
from markerless_mocap.msg import BodyArray
from robot import first_frames
from rosgraph_msgs.msg import Clock
from support import START_NS, write_bag
from tf2_msgs.msg import TFMessage

import markerless
from markerless.analysis.evaluation import Comparison
from markerless.io.messages.basics import stamp_ns
from markerless.io.results.joints import read_limb_joints
from markerless.io.results.opening import open_result
from markerless.ros import graphs
from markerless.ros.nodes import LATCHED

SHARE = Path(get_package_share_directory("markerless_mocap"))


def test_each_graph_has_its_launch_file_and_the_files_that_they_name_are_installed():
    assert all(f'description("{name}")' in (SHARE / f"launch/{name}.launch.py").read_text() for name in graphs.TAKES)
    assert all(graphs.ARGUMENTS[name][1] for names in graphs.TAKES.values() for name in names)
    displays = yaml.safe_load((SHARE / "rviz/markerless.rviz").read_text())["Visualization Manager"]["Displays"]
    assert {display["Topic"]["Value"] for display in displays if "Topic" in display} == {"markers", "overlay"}
    assert "<segment_size>" in (SHARE / "config/fastdds.xml").read_text()


def test_an_experiment_waits_for_its_recorder_and_scores_like_the_command_line(graph, cli, models, data, tmp_path):
    scene = data / "rendered/walk-turn"
    take = first_frames(scene, tmp_path / "take", 40)
    arguments = {
        "recording": str(take),
        "output": str(tmp_path / "ros"),
        "method": "auto",
        "params_file": str(SHARE / "config/tracker.yaml"),
    }
    *first, recorder = graphs.processes("experiment", arguments)
    nodes = graph.launch(first)
    graph.until(lambda: "recorder to listen to" in graph.log(nodes["tracker"]))
    nodes |= graph.launch([recorder])
    assert nodes["player"].wait(PATIENCE_S) == 0
    assert graph.stop(nodes["recorder"]) == 0
    assert cli("track", take, "-o", tmp_path / "cli")[0] == 0
    ros, offline = (
        Comparison(read_limb_joints(scene / "truth.csv"), read_limb_joints(tmp_path / n)).scores()
        for n in ("ros", "cli")
    )
    assert open_result(tmp_path / "ros").run["frames"] == 40
    assert offline["error_mm"] < 60
    for measure in ("error_mm", "coverage"):
        assert ros[measure] == pytest.approx(offline[measure], rel=0.15)


def test_the_demo_and_live_cameras(graph, models):
    (played,) = (process for process in graphs.processes("demo", {}) if process.executable == "player")
    player = graph.start("player", played.parameters | {"lockstep": True})
    graph.launch(graphs.processes("cameras", {"cameras": "cam01,cam02,cam03,cam04"}))
    frames = graph.listen(TFMessage, "/tf")
    graph.until(lambda: frames)
    assert frames[0].transforms[0].child_frame_id.startswith("body_b")
    late = graph.listen(TFMessage, "/tf_static", LATCHED)
    assert [pose.child_frame_id for pose in graph.until(lambda: late)[0].transforms] == [
        f"cam0{i}_optical" for i in range(1, 5)
    ]
    assert graph.stop(player) == 0


def test_replay_keeps_the_bags_stamps_and_loops(graph, still, tmp_path):
    times = [index / 60 for index in range(12)]
    sets = (markerless.FrameSet(time, [replace(one, time=time) for one in still[0].values()]) for time in times)
    bag = write_bag(tmp_path / "mcap", sets, compressed=True)
    arguments = {"bag": str(bag), "loop": "true", "cameras": "cam01,cam03,cam04", "recognize": "false"}
    tracker, player, _ = graphs.processes("replay", arguments)
    player.parameters["lockstep"] = True
    tracker.parameters["max_people"] = 1
    graph.launch([tracker, player])
    messages, clock = graph.listen(BodyArray, "bodies"), graph.listen(Clock, "/clock")

    def looped():
        tracked = (message for message in messages if message.bodies)
        return [(a, b) for a, b in itertools.pairwise(tracked) if stamp_ns(b) < stamp_ns(a)]

    before, after = graph.until(looped)[0]
    assert max(body.id for body in before.bodies) < min(body.id for body in after.bodies)
    assert all(0 <= stamp_ns(message) - START_NS < 200_000_000 for message in messages)
    assert clock[-1].clock.sec == START_NS // 10**9


def test_arguments_reach_their_nodes():
    given = {"cameras": "front", "height": "2", "marks": "m.csv", "model": "waves.json"}
    nodes = {process.executable: process.parameters for process in graphs.processes("cameras", given)}
    assert (repr(nodes["tracker"]["height"]), nodes["tracker"]["marks"]) == ("2.0", "m.csv")
    assert nodes["recognizer"]["model"] == "waves.json"
    assert not {"subject", "wait_for"} & nodes["tracker"].keys()
    assert [p.executable for p in graphs.processes("cameras", given | {"recognize": "false"})] == [
        "tracker",
        "animator",
    ]
    with pytest.raises(markerless.MarkerlessError, match="'height' must be a number"):
        graphs.processes("cameras", given | {"height": "tall"})


@pytest.mark.parametrize(
    ("name", "cause"), [("cameras", "give cameras:="), ("replay", "give bag:="), ("experiment", "give recording:=")]
)
def test_a_missing_argument_is_named(name, cause):
    with pytest.raises(markerless.MarkerlessError, match=cause):
        graphs.processes(name, {})
