"""What the launch files make of their arguments and of the environment."""

import difflib
import itertools
import xml.etree.ElementTree as ET
from pathlib import Path

import pytest
from surface import nodes as names_in_nodes

from markerless import MarkerlessError, Settings
from markerless.ros import graphs

CONFIG = Path(__file__).parents[2] / "config"


def nodes(graph, **values):
    return {process.executable: process for process in graphs.processes(graph, values)}


@pytest.mark.parametrize(
    ("environment", "addresses"),
    [
        ({}, []),
        ({"ROS_LOCALHOST_ONLY": "0", "ROS_AUTOMATIC_DISCOVERY_RANGE": "SUBNET"}, []),
        ({"ROS_LOCALHOST_ONLY": "1"}, ["127.0.0.1"]),
        ({"ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST"}, ["127.0.0.1"]),
        ({"ROS_AUTOMATIC_DISCOVERY_RANGE": "OFF"}, ["127.0.0.1"]),
    ],
)
def test_the_dds_profile_is_confined_where_ros_is(environment, addresses):
    (file,) = graphs.dds_environment(environment, CONFIG).values()
    transports = {one.findtext("{*}type"): one for one in ET.parse(file).findall(".//{*}transport_descriptor")}
    assert transports.keys() == {"SHM", "UDPv4"}
    assert [address.text for address in transports["UDPv4"].findall("{*}interfaceWhiteList/{*}address")] == addresses


def test_transports_that_the_user_chose_are_left_alone(tmp_path, monkeypatch):
    for name in ("FASTRTPS_DEFAULT_PROFILES_FILE", "FASTDDS_DEFAULT_PROFILES_FILE", "FASTDDS_BUILTIN_TRANSPORTS"):
        assert not graphs.dds_environment({name: "theirs"}, CONFIG)
    monkeypatch.chdir(tmp_path)
    (tmp_path / "DEFAULT_FASTRTPS_PROFILES.xml").touch()
    assert not graphs.dds_environment({}, CONFIG)


@pytest.mark.parametrize(
    ("text", "frame"),
    [
        ("/**: {ros__parameters: {world_frame: map}}", "map"),
        ("/amr/tracker: {ros__parameters: {world_frame: map}}", "map"),
        ("amr: {tracker: {ros__parameters: {world_frame: map}}}", "map"),
        ("/**/tracker: {ros__parameters: {world_frame: map}}", "map"),
        ("/other/tracker: {ros__parameters: {world_frame: map}}", "world"),
    ],
)
def test_rviz_has_the_world_frame_of_the_parameter_file_unless_an_argument_overrides_it(tmp_path, text, frame):
    (tmp_path / "p.yaml").write_text(text)
    for world, expected in (("", frame), ("odom", "odom")):
        values = {"params_file": str(tmp_path / "p.yaml"), "namespace": "amr", "world_frame": world}
        tracker = graphs.processes("cameras", values)[0]
        assert graphs.rviz("cameras", values, tracker, Path("layout")).arguments[-1] == expected


def test_no_node_takes_anothers_parameter_in_a_shared_file_for_a_misspelling():
    names = {line.split()[2] for line in names_in_nodes() if line.startswith("parameter")} | vars(Settings()).keys()
    pairs = itertools.permutations(names, 2)
    similar = {one for one, other in pairs if difflib.get_close_matches(one, [other], cutoff=0.8)}
    assert {"max_age", "max_range"} <= similar <= graphs.SIMILAR_PARAMETERS


def test_ids_get_the_namespace_for_a_prefix():
    for values, prefix in (
        ({}, None),
        ({"namespace": "/cell/a"}, "cell_a_"),
        ({"namespace": "a", "id_prefix": "none"}, ""),
    ):
        assert {one.parameters.get("id_prefix") for one in nodes("cameras", cameras="eye", **values).values()} == {
            prefix
        }


def test_a_realsense_on_a_base():
    found = nodes("realsense", mount="0.2,0,1,0,0.1,0", links="base_link", radii="0.4", horizon="1", moveit="true")
    assert found["tracker"].parameters["world_frame"] == "odom"
    assert found["tracker"].remappings == {"body_collision_objects": "collision_object"}
    assert found["tracker"].parameters["horizon"] == found["separation"].parameters["horizon"] == 1.0
    assert found["realsense2_camera_node"].parameters["align_depth.enable"]
    assert "--pitch 0.1 --yaw 0.0 --frame-id base_link" in " ".join(found["static_transform_publisher"].arguments)
    assert [*nodes("realsense", driver="false")] == ["tracker", "animator", "recognizer"]
    with pytest.raises(MarkerlessError, match="x,y,z,roll,pitch,yaw"):
        nodes("realsense", mount="0,0,1")
