"""Finding people in cuts of real footage, against its published labels."""

from itertools import islice

import pytest
from boxes import score_clip, score_stills, tracked_boxes

from markerless import Settings, open_recording
from markerless.engines import engine_for


@pytest.mark.parametrize(("clip", "frames", "least_recall"), [("mot-rundle", 20, 0.7), ("mot-pets", 30, 0.7)])
def test_most_people_in_a_street_are_found_at_once(data, models, clip, frames, least_recall):
    folder = data / "people" / clip
    recording = open_recording(next(folder.glob("*.mp4")))
    engine = engine_for(recording.rig.names, Settings())
    tracked = tracked_boxes(engine, islice(recording, frames))
    engine.close()
    figures = score_clip(folder / "boxes.csv", tracked, engine.frames.frames[0].camera.size, recording.fps)
    assert figures["recall"] >= least_recall
    assert figures["precision"] >= 0.85
    assert figures["never_found"] <= 1
    assert figures["median_wait_s"] <= 0.4


def test_photos_give_their_people_and_no_others(data, models):
    figures = score_stills(data / "people" / "stills-coco", every=10)
    assert figures["empty"] >= 3
    assert figures["with_a_body"] == 0
    assert figures["found"] >= 0.5
