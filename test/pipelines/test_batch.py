"""Batches: what is found, what is left to do, and faults of real processes."""

import csv
import json
import shutil
import socket
import sys
from pathlib import Path

import psutil
import pytest
from processes import dask_cluster, has_ended, started, until, writer_below
from support import write_bag, write_recording

from markerless.io.recordings.archive import find_recordings, fingerprint
from markerless.io.results.writer import ResultWriter
from markerless.pipelines.batch import cluster
from markerless.pipelines.batch.order import status_of
from markerless.simulation.scenes import Actor, Scene, ring, walking


def touch(root, *names):
    for name in names:
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text("rosbag2_bagfile_information:" if name.endswith("bag2/metadata.yaml") else "")
    return root


def table(folder):
    with (folder / "summary.csv").open() as file:
        return {row["recording"]: row for row in csv.DictReader(file)}


def statuses(folder):
    return {name: row["status"] for name, row in table(folder).items()}


@pytest.fixture(scope="module")
def archive(tmp_path_factory, models):
    """A folder of videos and a bag."""
    root, scene = tmp_path_factory.mktemp("batch"), Scene(ring(2), [Actor(walking())])
    write_recording(root / "in/day 1/take", scene, 1.2)
    write_bag(root / "in/short.bag", scene.frame_sets(0.3), compressed=True)
    return root / "in"


@pytest.mark.parametrize(
    ("files", "expected"),
    [
        (["a/calibration.toml", "a/x.mp4", "a/y.mp4", "a/background/x.mp4", "a/notes.txt"], {"a": "a"}),
        (["a/Calib.toml", "a/x/1.png", "a/x/2.png", "a/y/1.png", "a/y/2.png"], {"a": "a"}),
        (["phone/walk.MOV", "phone/run.mp4"], {"phone/run.mp4": "phone/run", "phone/walk.MOV": "phone/walk"}),
        (["a/cam01.mp4", "a/cam02.mp4", "b/calibration.toml", "calib/calibration.toml"], {"a": "a", "b": "b"}),
        (["bag2/metadata.yaml", "bag2/0.db3", "one.mcap"], {"bag2": "bag2", "one.mcap": "one"}),
        (["study/metadata.yaml", "study/x.bag"], {"study/x.bag": "study/x"}),
        (["a.mp4", "a.bag", "a/b.mp4"], {"a.bag": "a.bag", "a.mp4": "a.mp4", "a/b.mp4": "a/b"}),
        (["a/calibration.toml", "a/x.mp4", "a/more/b.bag"], {"a": "a", "a/more/b.bag": "a+more/b"}),
        (["calibration.toml", "x.mp4", "in/b.bag"], {".": "in+", "in/b.bag": "in/b"}),
        (["stills/1.jpg", "stills/2.jpg", "photos/lab.jpg", "photos/rig.jpg"], {"stills": "stills"}),
        (["x.mp4", "._x.mp4", "r/run.json", "r/joints.csv", "r/overlay.mp4", "out/y.mp4"], {"x.mp4": "x"}),
        (["x.mp4", "h/head.json", "h/head_pose.csv", "h/overlay.mp4"], {"x.mp4": "x"}),
    ],
)
def test_what_is_found_and_where_its_result_goes(tmp_path, files, expected):
    root = touch(tmp_path / "in", *files)
    assert {str(one.path.relative_to(root)): one.name for one in find_recordings(root, root / "out")} == expected


def test_links_are_followed_but_not_in_circles_and_a_common_calibration_joins_videos(tmp_path):
    touch(tmp_path, "elsewhere/front.mp4", "elsewhere/side.mp4", "in/notes.txt")
    (tmp_path / "in/linked").symlink_to(tmp_path / "elsewhere")
    (tmp_path / "elsewhere/back").symlink_to(tmp_path / "in")
    assert [one.name for one in find_recordings(tmp_path / "in", tmp_path / "out")] == ["linked/front", "linked/side"]
    assert [one.name for one in find_recordings(tmp_path / "in", tmp_path / "out", ["front", "side"])] == ["linked"]


def test_a_fingerprint_follows_images_and_calibration_but_not_notes(tmp_path):
    marks = []
    for name, text in (("cam/1.ppm", "a"), ("cam/notes.txt", "x"), ("cam/1.ppm", "b"), ("c.toml", "1")):
        (touch(tmp_path, name) / name).write_text(text)
        marks.append(fingerprint([tmp_path / "cam"], [tmp_path / "c.toml"])[0])
    assert marks[0] == marks[1] != marks[2] != marks[3]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("nowhere -o out", "no such folder"),
        ("in/a.mp4 -o out", "`markerless track` takes one"),
        ("empty -o out", "there is no video"),
        ("in -o in", "choose another folder"),
        ("in -o empty/summary.csv", "this is a file"),
        ("in -o empty", "pass --overwrite"),
        ("in -o out --workers 0", "from 1 to"),
        ("in -o out --workers 2 --scheduler 127.0.0.1:1", "one of the two"),
        ("in -o out --method nope", "no method"),
        ("in -o out --calibration nope.toml", "no such file"),
    ],
)
def test_what_would_fail_everything_is_refused_once(cli, tmp_path, monkeypatch, arguments, cause):
    monkeypatch.chdir(touch(tmp_path, "in/a.mp4", "empty/summary.csv"))
    status, _, message = cli("batch", *arguments.split())
    assert (status, message.count("\n")) == (2, 1)
    assert cause in message
    assert not Path("out").exists()


def test_without_dask_or_without_the_scheduler(cli, tmp_path, monkeypatch):
    command = "batch", touch(tmp_path / "in", "a.mp4"), "-o", tmp_path / "out"
    monkeypatch.setattr(cluster, "_CONNECT_S", 0.3)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        status, _, message = cli(*command, "--scheduler", f"tcp://127.0.0.1:{deaf.getsockname()[1]}")
    assert status == 2
    assert "no Dask scheduler answers" in message
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert "markerless[batch]" in cli(*command)[2]


def test_the_local_cluster_listens_on_loopback_only():
    with cluster.local_client(1):
        sockets = psutil.Process().net_connections()
    assert {one.laddr.ip for one in sockets if one.status == psutil.CONN_LISTEN} == {"127.0.0.1"}


def test_a_bad_recording_stops_no_other_and_a_second_run_does_what_is_left(cli, archive, tmp_path, monkeypatch):
    source, out = tmp_path / "in", tmp_path / "out"
    touch(source, bad := "=b\udce4d.mp4")  # a formula, and not UTF-8
    shutil.copy(archive / "short.bag", source)
    status, printed, message = cli("batch", source, "-o", out, "--smooth")
    assert (status, statuses(out)) == (2, {r"'=b\udce4d.mp4": "failed", "short.bag": "done"})
    assert "this video cannot be read" in table(out)[r"'=b\udce4d.mp4"]["message"]
    assert "1 of 2 recordings failed" in message
    assert [table(out)["short.bag"][name] for name in ("result", "cameras", "frames", "people")] == ["short", *"291"]
    assert "Tracked 1, skipped 0" in printed
    assert json.loads((out / "short/run.json").read_text())["options"]["smooth"]

    (source / bad).unlink()
    source, joints = source.rename(tmp_path / "moved"), out / "short/joints.csv"
    before = joints.stat().st_mtime_ns
    assert (cli("batch", source, "-o", out, "--smooth")[0], statuses(out)) == (0, {"short.bag": "skipped"})
    assert table(out)["short.bag"]["frames"] == "9"
    assert "with smooth True, not False" in cli("batch", source, "-o", out)[2]
    with (source / "short.bag").open("ab") as file:
        file.write(b"more")
    assert "from other footage" in cli("batch", source, "-o", out, "--smooth")[2]
    assert joints.stat().st_mtime_ns == before

    monkeypatch.setattr(cluster, "outcomes", lambda _, orders: ((i, status_of(o)) for i, o in enumerate(orders)))
    cli("batch", source, "-o", out, "--overwrite")
    assert statuses(out) == {"short.bag": "waiting"}  # as a worker would find it


def test_what_is_in_the_way_is_kept(cli, tmp_path):
    source, out = touch(tmp_path / "in", "a.mp4", "b.mp4"), touch(tmp_path / "out", "a/thesis.txt")
    ResultWriter(out / "b", {"recording": str(source / "b.mp4")}, overwrite=False).close(complete=False)
    assert cli("batch", source, "-o", out)[0] == 2
    assert "not a result" in table(out)["a.mp4"]["message"]
    assert "by the recorder node" in table(out)["b.mp4"]["message"]


def test_a_killed_worker_changes_no_joint(cli, archive, tmp_path):
    out = tmp_path / "out"
    with dask_cluster(tmp_path, 2) as (address, _, workers):
        with started("batch", archive / "day 1", "-o", out, "--scheduler", address) as batch:
            worker, child = until(lambda: next(((w, c) for w in workers if (c := writer_below(w))), None))
            child.suspend()
            assert json.loads((out / "take/run.json").read_text())["complete"] is False
            worker.kill()
            child.resume()
            assert batch.wait(300) == 0, batch.stderr.read()
        assert has_ended(child)
    assert statuses(out) == {"take": "done"}
    assert cli("track", archive / "day 1/take", "-o", tmp_path / "single")[0] == 0
    for name in ("joints.csv", "angles.csv"):
        assert (out / "take" / name).read_bytes() == (tmp_path / "single" / name).read_bytes()


def test_an_ended_batch_leaves_no_process_and_the_next_outlives_a_crash(archive, tmp_path):
    command, run = ("batch", archive / "day 1", "-o", tmp_path), tmp_path / "take/run.json"
    with started(*command) as batch:
        child = until(lambda: writer_below(batch))
        child.suspend()
        batch.kill()
        batch.wait()
        child.resume()
        until(lambda: has_ended(child))
    assert (json.loads(run.read_text())["complete"], statuses(tmp_path)) == (False, {"take": "waiting"})
    with started(*command) as batch:
        below = psutil.Process(batch.pid).children
        until(lambda: [child for child in below() if "markerless.pipelines.batch.child" in child.cmdline()])[0].kill()
        assert batch.wait(300) == 0, batch.stderr.read()
    assert (json.loads(run.read_text())["frames"], statuses(tmp_path)) == (36, {"take": "done"})


def test_a_lost_scheduler_is_one_message(archive, tmp_path):
    with (
        dask_cluster(tmp_path, 0) as (address, scheduler, _),
        started("batch", archive, "-o", tmp_path / "out", "--scheduler", address) as batch,
    ):
        assert "no worker yet" in batch.stderr.readline()
        assert "Tracking 2" in batch.stderr.readline()
        scheduler.kill()
        assert batch.wait(120) == 2
        assert batch.stderr.read() == f"error: {address}: the scheduler was lost; start it, and run the batch again\n"
    assert set(statuses(tmp_path / "out").values()) == {"waiting"}


def test_a_worker_without_markerless_is_named_and_lives(cli, archive, tmp_path, monkeypatch):
    (tmp_path / "markerless.py").write_text("raise ImportError('no markerless here')")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    with dask_cluster(tmp_path, 1) as (address, _, (worker,)):
        status, _, message = cli("batch", archive, "-o", tmp_path / "out", "--scheduler", address)
        assert (status, worker.poll()) == (2, None)
    assert message.count("every worker needs the same markerless") == 2
