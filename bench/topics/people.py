"""Finding people and keeping who is who: real streets, real photos, and a robot's rendered scenes."""

from boxes import score_clip, score_stills, tracked_boxes
from runs import Bench, table

from markerless import Settings, open_recording
from markerless.engines import engine_for

LONE_CAMERAS = ("corridor", "follow", "workbench", "fall")


def streets(bench: Bench) -> None:
    """Two real streets from one uncalibrated camera, against the boxes of MOTChallenge's annotators.

    mot-rundle is MOT17-09 at 1920x1080 and 30 Hz; mot-pets is PETS 2009 S2L1, far people at 768x576 and 7 Hz. Settings
    are the defaults. The box about a body's joints matches a true one at an IoU of 0.3, and a true one counts if it
    is 80 px tall and half visible. The wait is from a person's first such frame to their first match. The search's
    parameters were chosen on these clips.
    """
    rows = {}
    for name in ("mot-rundle", "mot-pets"):
        folder = bench.data / "people" / name
        recording = open_recording(next(folder.glob("*.mp4")))
        engine = engine_for(recording.rig.names, Settings())
        tracked = tracked_boxes(engine, recording)
        engine.close()
        rows[name] = score_clip(folder / "boxes.csv", tracked, engine.frames.frames[0].camera.size, recording.fps)
    table("Streets", ["recall", "precision", "people", "never_found", "median_wait_s", "id_switches"], rows)


def photos(bench: Bench) -> None:
    """COCO's photos with and without people, labelled by its crowd workers, each held for 8 frames at 30 Hz.

    An empty photo counts against us if any frame has a body. A person of 80 px with eight labelled limb joints is
    found if the last frame has their box. The weights that verify a detection were fitted on these photos and the
    streets, so other photos will do somewhat worse.
    """
    figures = score_stills(bench.data / "people" / "stills-coco")
    table("Photos", list(figures), {"stills-coco": figures})


def coverage(bench: Bench) -> None:
    """Rendered scenes with furniture, several people and a camera that drives, in color only.

    Lone cameras match a body to the truth within 1 m, and crowd's four cameras within 0.5 m. The search's parameters
    were chosen on these scenes.
    """
    rows = {name: bench.product(f"robot/{name}", "--depth", "off", match_m=1.0).figures for name in LONE_CAMERAS}
    rows["crowd"] = bench.product("robot/crowd").figures
    table("A robot's scenes", ["coverage", "ghosts", "id_switches", "runs_per_set"], rows)


SECTIONS = [streets, photos, coverage]
