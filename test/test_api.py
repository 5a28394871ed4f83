"""The library does what the command does, in silence, and leaves its caller's process alone."""

import inspect
import json
import logging
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from threading import Barrier

import cv2
import numpy as np
import pytest
import typer.main
from results import write_truth
from rigs import use_network
from support import mean_error, write_recording

import markerless
from markerless import FrameSet, MarkerlessError, Settings, Tracker, api
from markerless.cli.main import app
from markerless.geometry.rotations import matrix_from_vector, rigid
from markerless.pipelines.warning_log import collected_warnings
from markerless.simulation.scenes import Actor, Scene, SimulatedNetwork, ring, walking
from markerless.tracker import EngineTracker

SCENE = Scene(ring(3, (160, 120)), [Actor(walking())])
COMMANDS = typer.main.get_command(app).commands


@pytest.fixture(scope="module")
def take(tmp_path_factory):
    return write_recording(tmp_path_factory.mktemp("api") / "take", SCENE, 0.3)


@pytest.fixture(scope="module")
def walk(take):
    return write_truth(take.parent / "walk", SCENE, 2.5, fps=20.0)


@pytest.fixture
def simulated(monkeypatch):
    use_network(monkeypatch, SimulatedNetwork(SCENE))


def files(folder):
    return {str(path.relative_to(folder)): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize("name", COMMANDS)
def test_every_command_is_a_function_with_its_arguments_options_and_defaults(name):
    ours = inspect.signature(getattr(api, name)).parameters
    arguments = [p.name for p in COMMANDS[name].params if not p.opts[0].startswith("-")]
    options = {p.opts[0][2:].replace("-", "_"): p for p in COMMANDS[name].params if p.opts[0].startswith("-")}
    options.pop("json", None)
    assert [p.name for p in ours.values() if p.kind is p.POSITIONAL_OR_KEYWORD] == arguments
    assert {p.name for p in ours.values() if p.kind is p.KEYWORD_ONLY} == options.keys()
    for key, option in options.items():
        assert option.required or str(ours[key].default or "") == str(option.default or ""), key


@pytest.mark.parametrize("smooth", [False, True])
def test_the_function_and_the_command_write_the_same_result(cli, simulated, take, tmp_path, smooth):
    options = "--cameras", "cam01,cam03", "--height", "1.8", "--fps", "30", *["--smooth"] * smooth
    assert cli("track", take, "-o", tmp_path / "command", *options)[0] == 0
    result = api.track(
        str(take), output=str(tmp_path / "api"), cameras=["cam01", "cam03"], height=1.8, fps=30, smooth=smooth
    )
    written = files(tmp_path / "command"), files(tmp_path / "api")
    timings = dict.fromkeys(("frame_sets_per_s", "cpu_ms_per_set", "startup_s"))
    runs = [json.dumps(json.loads(one.pop("run.json")) | timings) for one in written]
    assert runs[0] == runs[1]
    assert written[0] == written[1]
    shutil.rmtree(result)
    (person,) = result.people
    true = np.array([SCENE.truth(time)[0].joints for time in person.times])
    assert len(true) == 9
    assert np.linalg.norm(person.joints - true, axis=2).mean() < 0.05


def test_depth_and_detections_reach_the_frames_and_run_json(cli, simulated, take, tmp_path, monkeypatch):
    (boxes := tmp_path / "det.txt").write_text("".join(f"{frame},-1,50,10,60,100,0.9\n" for frame in range(1, 10)))
    given = []
    monkeypatch.setattr(EngineTracker, "advance", lambda _, frames: given.extend(frames))
    options = "--cameras", "cam01", "--detections", boxes, "--depth", "off"
    assert cli("track", take, "-o", tmp_path / "out", *options)[0] == 0
    assert [len(frame.detections) for frame in given] == [1] * 9
    stored = markerless.open_result(tmp_path / "out").run["options"]
    assert (stored["detections"], stored["depth"]) == (str(boxes), "off")
    with pytest.raises(MarkerlessError, match="nowhere"):
        api.track(take, output=tmp_path / "other", depth=tmp_path / "nowhere")


def test_the_tracker_gives_the_commands_bodies_and_can_smooth_them(simulated, take, tmp_path):
    stored = api.track(take, output=tmp_path, config=Settings(effort=2.0)).person(0)
    recording = markerless.open_recording(take)
    with Tracker(recording.rig, Settings(effort=2.0)) as tracker:
        filtered = [(frames.time, tracker.update(frames)) for frames in recording]
    assert np.array([[*body.joints.values()] for _, (body,) in filtered]) == pytest.approx(stored.joints, abs=6e-5)
    with Tracker(recording.rig, Settings(effort=2.0)) as tracker:
        smoothed = list(tracker.smooth(recording))
    assert [time for time, _ in smoothed] == [time for time, _ in filtered]
    assert mean_error(SCENE, smoothed) < mean_error(SCENE, filtered)


def test_the_tracker_takes_a_users_detector_and_network_and_then_needs_no_weights(tmp_path, monkeypatch):
    simulated = SimulatedNetwork(SCENE)

    class Boxes:
        def detect(self, frame, region):
            return [markerless.Detection(found.box, found.score) for found in simulated.detect(frame, region)]

    class Points:
        points = simulated.points
        extras = ()

        def locate(self, frame, crop, *, mask=False):
            found = simulated.locate(frame, crop)
            return markerless.Landmarks(found.pixels, found.presence * found.scores)

    monkeypatch.setattr("markerless.engines.warm_up", lambda *_: None)  # the simulation knows only its own cameras
    with Tracker(SCENE.rig, models=tmp_path, detector=Boxes(), network=Points()) as tracker:
        steps = [(frames.time, tracker.update(frames)) for frames in SCENE.frame_sets(0.4)]
    assert mean_error(SCENE, steps[-3:]) < 0.05


def test_the_tracker_leaves_a_knocked_camera_out_and_says_so(monkeypatch, caplog):
    class Unaware(SimulatedNetwork):
        """Answers from the image, whatever pose its camera claims."""

        def detect(self, frame, region):
            return super().detect(replace(frame, camera=scene.rig[frame.camera.name]), region)

        def locate(self, frame, crop, **options):
            return super().locate(replace(frame, camera=scene.rig[frame.camera.name]), crop, **options)

    scene = Scene(ring(4, (160, 120)), [Actor(walking())])
    use_network(monkeypatch, Unaware(scene))
    turn = rigid(matrix_from_vector(np.array([0.06, 0, 0])), np.zeros(3))
    knocked = replace(scene.rig["cam02"], camera_from_world=turn @ scene.rig["cam02"].camera_from_world)
    with Tracker(scene.rig) as tracker:
        for frames in scene.frame_sets(1.0):
            claimed = [replace(f, camera=knocked) if f.camera.name == "cam02" else f for f in frames]
            tracker.update(FrameSet(frames.time, claimed))
        assert list(tracker.camera_faults) == ["cam02"]
    assert caplog.text.count("is left out") == 1


@pytest.mark.parametrize(
    ("command", "options"),
    [
        ("export -o a.trc --person 0", {"person": 0}),
        ("export -o a.mot", {}),
        ("gait -o gait.json", {}),
        ("recognize -o events.csv --min-score 0.4", {"min_score": 0.4}),
        (
            "render -o a.mp4 --style model --size 48x32 --view 45,15 --speed 20",
            {"style": "model", "size": (48, 32), "view": (45, 15), "speed": 20},
        ),
    ],
)
def test_a_result_or_its_path_gives_the_commands_files(cli, walk, tmp_path, command, options):
    name, _, file, *rest = command.split()
    assert cli(name, walk, "-o", tmp_path / "command" / file, *rest)[0] == 0
    for kind, source in (("path", str(walk)), ("result", markerless.open_result(walk))):
        getattr(api, name)(source, output=str(tmp_path / kind / file), **options)
        assert files(tmp_path / kind) == files(tmp_path / "command") != {}


def test_what_the_functions_return(take, walk, tmp_path):
    (gait,) = api.gait(walk).people
    assert gait.cycle_period_s == pytest.approx(2 * np.pi / 5, abs=0.06)  # the simulated legs swing at 5 rad/s
    events = api.recognize([walk, walk])
    assert events == api.recognize(walk, walk) == 2 * api.recognize(walk)
    assert (events[0].source, events[0].person, events[0].label) == (str(walk), "0", "standing")
    scores = api.evaluate(walk / "joints.csv", markerless.open_result(walk))
    assert (scores.error_mm, scores.coverage, scores.within_2_sigma) == (0, 1, 1)
    converted = api.calibrate(take / "calibration.toml", output=tmp_path / "new.toml")
    assert converted.rig["cam02"].position == pytest.approx(SCENE.rig["cam02"].position, abs=1e-4)
    (checked,) = api.check(take, cameras="cam02").cameras
    assert (checked.camera.name, checked.rate_hz, checked.late_frames) == ("cam02", 30, None)


def test_an_outline_comes_back_as_points(tmp_path):
    cv2.imwrite(str(tmp_path / "disc.png"), cv2.circle(np.full((96, 96, 3), 40, np.uint8), (48, 48), 25, [220] * 3, -1))
    (tmp_path / "start.csv").write_text("x,y\n76,48\n48,76\n20,48\n48,20\n")
    outline = api.outline(tmp_path / "disc.png", start=tmp_path / "start.csv", output=tmp_path / "disc.csv")
    (points,) = outline.points
    assert np.linalg.norm(points - 48, axis=1) == pytest.approx(25, abs=1.5)
    assert points == pytest.approx(np.loadtxt(outline.table, delimiter=",", skiprows=1)[:, 3:], abs=0.006)
    assert (outline.found.tolist(), outline.overlay.is_file()) == ([True], True)


def test_the_demo_tracks_renders_and_reports(simulated, take, tmp_path, monkeypatch):
    monkeypatch.setattr("markerless.io.demo_footage.fetch", lambda: take)
    result = api.demo(output=tmp_path)
    assert [person.id for person in result.people] == [0]
    assert {"overlay.mp4", "report.html"} <= files(result.path).keys()


def test_a_failed_batch_raises_with_its_report(tmp_path):
    for file in ("in/a.mp4", "out/a/thesis.txt"):
        (tmp_path / file).parent.mkdir(parents=True)
        (tmp_path / file).touch()
    with pytest.raises(MarkerlessError, match="1 of 1 recordings failed") as raised:
        api.batch(tmp_path / "in", output=tmp_path / "out")
    (entry,) = raised.value.report.entries
    assert (entry.recording, entry.status, "not a result" in entry.message) == ("a.mp4", "failed", True)


@pytest.mark.parametrize("name", sorted(COMMANDS.keys() - {"demo", "prepare"}))
@pytest.mark.parametrize("missing", ["nothing", "x" * 300], ids=["absent", "a name that the system refuses"])
def test_a_missing_input_raises_our_error(name, missing, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    endings = {"render": ".mp4", "report": ".html", "export": ".trc", "calibrate": ".toml"}
    required = [p for p in inspect.signature(getattr(api, name)).parameters.values() if p.default is p.empty]
    given = {p.name: missing for p in required if p.kind is not p.VAR_POSITIONAL}
    if "output" in given:
        given["output"] = "out" + endings.get(name, ".csv")
    with pytest.raises(MarkerlessError, match=missing):
        getattr(api, name)(**given)


def test_importing_is_quick():
    script = "import sys, markerless.api, markerless.cli.main; print({'numpy', 'numba', 'cv2'} & sys.modules.keys())"
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "set()\n"


def test_nothing_is_printed_not_even_a_warning(models, tmp_path):
    empty = write_recording(tmp_path / "take", Scene(ring(2, (64, 64)), []), 0.1)
    script = "import sys; from markerless import api; api.track(sys.argv[1], output=sys.argv[2])"
    done = subprocess.run([sys.executable, "-c", script, empty, tmp_path / "out"], capture_output=True, check=False)
    assert (done.returncode, done.stdout, done.stderr) == (0, b"", b"")
    assert "nobody was found" in markerless.open_result(tmp_path / "out").warnings[0]


def test_the_process_is_left_alone_and_any_thread_will_do(simulated, take, tmp_path, monkeypatch):
    monkeypatch.setattr("markerless.runtime.keep_freed_memory", lambda: pytest.fail("the allocator was changed"))
    monkeypatch.setattr(cv2, "setNumThreads", lambda _: pytest.fail("OpenCV's threads were changed"))
    handlers = list(logging.getLogger("markerless").handlers)
    with ThreadPoolExecutor(1) as pool:  # only the main thread may set a signal's handler
        result = pool.submit(api.track, take, output=tmp_path / "out").result()
        assert pool.submit(api.render, result, output=tmp_path / "a.mp4").result() == tmp_path / "a.mp4"
    assert logging.getLogger("markerless").handlers == handlers


def test_a_run_keeps_its_own_warnings_even_if_the_program_hides_them(caplog):
    log = logging.getLogger("markerless.part")
    together = Barrier(2, timeout=10)

    def run(text):
        with collected_warnings() as warnings:
            together.wait()
            log.warning(text)
            together.wait()
        return warnings

    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(run, "ab")) == [["a"], ["b"]]
    with caplog.at_level(logging.ERROR), collected_warnings() as warnings:
        log.warning("hidden")
    assert warnings == ["hidden"]
