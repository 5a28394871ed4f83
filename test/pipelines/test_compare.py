"""`markerless compare`, on a simulated recording."""

import csv

import cv2
import pytest
from support import write_recording

from markerless import MarkerlessError, api
from markerless.body import sites
from markerless.simulation.scenes import Actor, Scene, empty_views, ring, walking

SCENE = Scene(ring(3, (320, 240)), [Actor(walking())])


@pytest.fixture(scope="module")
def take(tmp_path_factory):
    folder = write_recording(tmp_path_factory.mktemp("compare") / "take", SCENE, 0.2)
    (folder / "background").mkdir()
    for name, image in empty_views(SCENE.rig).items():
        cv2.imwrite(str(folder / "background" / f"{name}.png"), image[..., ::-1])
    return folder


def test_methods_are_scored_against_the_first_that_works_and_the_others_say_why(cli, take, tmp_path):
    status, said, _ = cli("compare", take, "-o", tmp_path, "--methods", "two-view, contours,chamfer,contours")
    refused, first, second = csv.DictReader((tmp_path / "comparison.csv").read_text().splitlines())
    assert (status, refused["people"], first["error_mm"], second["reference"]) == (0, "", "", "contours")
    assert "T-pose" in refused["message"]
    assert f"two-view: {refused['message']}" in said
    assert 0 < float(second["error_mm"]) == api.evaluate(tmp_path / "contours", tmp_path / "chamfer").error_mm < 50


def test_the_truth_is_the_reference_if_it_is_given(take, tmp_path):
    rows = [
        f"{frame},0,{name},{x},{y},{z + 0.3}"
        for frame in range(6)
        for name, (x, y, z) in zip(sites.JOINTS, SCENE.truth(frame / 30)[0].joints, strict=True)
    ]
    (truth := tmp_path / "truth.csv").write_text("\n".join(["frame,person,joint,x,y,z", *rows]))
    (entry,) = api.compare(take, output=tmp_path / "out", methods=["contours"], truth=truth).entries
    assert (entry.reference, entry.cameras, entry.coverage) == ("truth", 3, 1)
    assert entry.error_mm == pytest.approx(300, abs=30)


def test_bad_input_is_refused_before_anything_is_tracked(take, tmp_path):
    with pytest.raises(MarkerlessError, match="did you mean 'chamfer'"):
        api.compare(take, output=tmp_path, methods="contours,champher")
    (tmp_path / "comparison.csv").write_text("mine")
    with pytest.raises(MarkerlessError, match="--overwrite"):
        api.compare(take, output=tmp_path, methods="contours")
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("comparison.csv", "mine")]


def test_it_fails_if_no_method_finds_anybody(take, tmp_path):
    with pytest.raises(MarkerlessError, match="no method found anybody") as raised:
        api.compare(take, output=tmp_path, methods="two-view")
    assert "T-pose" in raised.value.report.entries[0].message
