"""Results after a kill or a full disk."""

import contextlib
import json
import resource
import shutil
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from processes import started, until
from results import write_truth
from support import random_body, write_recording

from markerless.errors import ResultError
from markerless.geometry.camera import Rig
from markerless.geometry.rotations import matrix_from_vector, rigid
from markerless.io.calibrations.file import write_calibration
from markerless.io.results.cameras import read_views
from markerless.io.results.joints import read_limb_joints, read_trajectories
from markerless.io.results.opening import open_result
from markerless.io.results.writer import ResultWriter
from markerless.simulation.scenes import Actor, Scene, ring, walking

SCENE = Scene(ring(2), [Actor(walking())])


@pytest.fixture(scope="module")
def take(tmp_path_factory, models):
    """A recording whose world has y up."""
    folder = write_recording(tmp_path_factory.mktemp("survival") / "take", SCENE, 3.5)
    turn = rigid(matrix_from_vector(np.array([np.pi / 2, 0, 0])), np.zeros(3))
    rig = Rig(replace(camera, camera_from_world=camera.camera_from_world @ turn) for camera in SCENE.rig)
    write_calibration(folder / "calibration.toml", rig)
    return folder


@contextlib.contextmanager
def files_limited_to(size):
    """As on a full disk, the write that crosses the limit is cut short and the next one fails."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


def every_command_reads(cli, result, out):
    (out / "examples/walk").mkdir(parents=True)
    (out / "examples/walk/one").symlink_to(result)
    (out / "truth.csv").write_bytes((result / "joints.csv").read_bytes().rpartition(b"\n")[0])
    for command in (
        ("evaluate", out / "truth.csv", result),
        ("gait", result),
        ("recognize", result, "-o", out / "events.csv"),
        ("learn", out / "examples", "-o", out / "model.json"),
        ("report", result, "-o", out / "report.html"),
        ("render", result, "-o", out / "video.mp4", "--speed", 10),
        *(("export", result, "-o", out / f"motion.{kind}") for kind in ("trc", "c3d", "mot", "bvh", "glb", "mcap")),
    ):
        status, _, message = cli(*command)
        assert (status, message.count("it is incomplete")) == (0, 1), (command, message)


def test_every_command_reads_a_killed_run_that_was_smoothing(cli, take, tmp_path):
    joints = (result := tmp_path / "result") / "joints.csv"
    with started("track", take, "-o", result, "--smooth") as run:
        until(lambda: run.poll() is not None or (joints.exists() and joints.stat().st_size > 40_000))
    facts = open_result(result).run
    assert (facts["complete"], facts["up"]) == (False, [0, 1, 0])
    for name in ("joints.csv", "angles.csv", "views.csv"):  # as if the kill had come within a write
        (result / name).write_bytes((result / name).read_bytes()[:-7])
    every_command_reads(cli, result, tmp_path)


@pytest.mark.parametrize("options", ["", "--smooth"])
def test_a_disk_that_really_fills(cli, take, tmp_path, options):
    (disk := tmp_path / "disk").mkdir()
    private = "unshare", "--map-root-user", "--mount", "sh", "-c"
    mount = 'mount -t tmpfs -o size=128k none "$0"'
    if not shutil.which("unshare") or subprocess.run([*private, mount, disk], capture_output=True).returncode:
        pytest.skip("a small file system cannot be mounted here")
    script = f'{mount} && "$1" -m markerless track "$2" -o "$0/result" {options}; s=$?; cp -r "$0/result" "$3"; exit $s'
    run = subprocess.run([*private, script, disk, sys.executable, take, tmp_path], capture_output=True, text=True)
    assert (run.returncode, run.stderr.count("error")) == (2, 1), run.stderr
    assert "result: cannot be written: No space left on device; what was written is kept" in run.stderr
    result = open_result(tmp_path / "result")
    frames = [moment.frame for moment in result]
    assert result.run["complete"] is False
    assert frames == list(range(frames[0], frames[-1] + 1))
    assert [*read_limb_joints(tmp_path / "result")] == frames
    assert len(read_views(tmp_path / "result").frames) >= len(frames) > 5


def test_a_failed_write_leaves_whole_frame_sets_and_nothing_follows_it(tmp_path):
    writer, bodies = ResultWriter(tmp_path, {}, overwrite=False), [random_body(0), random_body(1)]
    with files_limited_to(9000), pytest.raises(ResultError, match="Make room"):
        for frame in range(10):
            writer.write(frame / 30, bodies)
    with pytest.raises(ResultError):
        writer.write(1.0, bodies)
    with pytest.raises(ResultError):
        writer.close(complete=True)
    result = open_result(tmp_path)
    assert (result.run["complete"], result.run["frames"]) == (False, 3)
    assert "too large" in result.run["error"]
    assert [len(moment.bodies) for moment in result] == [2, 2, 2]
    assert (tmp_path / "joints.csv").read_text().count("\n") == 1 + 6 * len(bodies[0].joints)


def test_a_failed_rewrite_keeps_the_first_rows(tmp_path):
    writer, bodies = ResultWriter(tmp_path, {}, overwrite=False), [random_body(0)]
    writer.write(0.0, bodies)
    before = (tmp_path / "joints.csv").read_bytes()
    with files_limited_to(3000), pytest.raises(ResultError):
        writer.rewrite((frame / 30, bodies) for frame in range(10))
    writer.close(complete=False)
    assert (tmp_path / "joints.csv").read_bytes() == before
    assert not list(tmp_path.glob(".*"))


@pytest.mark.parametrize("name", ["joints.csv", "angles.csv"])
def test_a_table_cut_anywhere_gives_no_wrong_number(tmp_path, name):
    result = write_truth(tmp_path / "result", SCENE, 0.1)
    true, whole = read_limb_joints(result), (result / name).read_bytes()
    poses = [moment.bodies[0].angles for moment in open_result(result)]
    (result / "run.json").write_text(json.dumps(open_result(result).run | {"complete": False}))
    for end in (*range(0, len(whole), 53), *range(len(whole) - 30, len(whole))):
        (result / name).write_bytes(whole[:end] + b"\0" * 100 * (end % 2))  # a power cut may leave zeros
        read = [moment.bodies[0].angles for moment in open_result(result)]
        assert read == poses[: len(read)]
        assert all(
            np.array_equal(people["0"], true[f]["0"]) for f, people in read_limb_joints(result).items() if people
        )
        assert sum(map(len, read_trajectories(result))) >= len(read)
    assert len(read) == 2


def test_a_kill_at_the_very_start(tmp_path):
    (leftover := tmp_path / ".run.123.part.json").write_text("{")
    ResultWriter(tmp_path, {}, overwrite=False).close(complete=False)
    assert not leftover.exists()
    (tmp_path / "angles.csv").unlink()
    (tmp_path / "joints.csv").unlink()
    assert (list(open_result(tmp_path)), read_limb_joints(tmp_path), read_trajectories(tmp_path)) == ([], {}, [])
