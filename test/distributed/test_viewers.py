"""Viewers and the tracker that fuses them, on simulated scenes and through the real packets."""

from dataclasses import replace
from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest
from relays import Site
from rigs import LENS_14
from support import engine_on, follow, joint_errors, mean_error

from markerless import FrameSet, MarkerlessError, Rig
from markerless.body.limbs import LIMBS
from markerless.distributed.exchange import Report
from markerless.estimation.belief import POSE, Belief
from markerless.io.messages import packets
from markerless.simulation.scenes import Actor, Scene, SimulatedNetwork, camera_at, empty_views, ring, t_posed, walking

SIZE = 400, 300
WALKER = Scene(ring(3, SIZE), [Actor(walking())])
NAMES = WALKER.rig.names
FOUND = 8  # frame sets: in which a newcomer must have been found, and that are scored
CALM = 22
READERS = {"report": partial(packets.read_report, name="cam01"), "prediction": packets.read_prediction}


def site_on(scene=WALKER, **options):
    return Site(scene.rig.names, SimulatedNetwork(scene), **options)


def ids(steps):
    return {body.id for _, bodies in steps for body in bodies}


def measures(site, name):
    """Whether a viewer's last report had the person's contours."""
    report = next(report for report, _ in reversed(site.sent["report"]) if report.camera.name == name)
    return len(report.findings[site.fusion.tracks[0].cameras.key].cues["contours"].sites) > 30


@pytest.fixture(scope="module")
def frame_sets():
    return list(WALKER.frame_sets(1.5))


@pytest.fixture(scope="module")
def one_process(frame_sets):
    return mean_error(WALKER, follow(engine_on(WALKER), frame_sets[:CALM])[FOUND:])


@pytest.fixture(scope="module")
def shaken(frame_sets):
    """A site and its steps. After a calm start an arm is put in a wrong place, so that all kinds of packet are sent."""
    site = site_on()
    steps = site.follow(frame_sets[:CALM])
    (track,) = site.fusion.tracks
    mean = track.belief.mean.copy()
    mean[LIMBS[0].coordinates] += 0.9
    track.estimator.belief = Belief(track.belief.time, mean, track.belief.covariance)
    return site, steps + site.follow(frame_sets[CALM:])


def test_viewers_track_as_well_as_one_process_and_find_a_lost_arm(shaken, one_process):
    steps = shaken[1]
    assert ids(steps) == {0}
    assert mean_error(WALKER, steps[FOUND:CALM]) < 1.25 * one_process
    time, (body,) = steps[-1]
    assert joint_errors(body, WALKER.truth(time)[0]).max() < 0.05


def test_a_viewer_beside_local_cameras(frame_sets, one_process):
    site = site_on(remote=["cam02"])
    steps = site.follow(frame_sets[:CALM])
    assert ids(steps) == {0}
    assert mean_error(WALKER, steps[FOUND:]) < 1.25 * one_process
    assert measures(site, "cam02")


def test_lost_and_late_packets_and_a_viewer_that_is_started_again_change_no_id(frame_sets):
    random = np.random.default_rng(0)

    def delay(name, way, time):
        return None if random.random() < 0.1 else int(name == "cam02" and way == "report")

    site = site_on(delay=delay)
    steps = site.follow(frame_sets[:18])
    steps += site.follow(FrameSet(frames.time, frames.frames[1:]) for frames in frame_sets[18:28])
    site.start_viewer("cam01")
    steps += site.follow(frame_sets[28:38])
    assert ids(steps) == {0}
    assert mean_error(WALKER, steps[16:]) < 0.025
    assert measures(site, "cam01")


def test_a_tracker_that_is_started_again_finds_the_person_through_the_same_viewers(frame_sets):
    site = site_on()
    assert site.follow(frame_sets[:FOUND])[-1][1]
    site.start_tracker()
    assert mean_error(WALKER, site.follow(frame_sets[FOUND : 2 * FOUND + 2])[FOUND:]) < 0.03


def test_a_returning_person_keeps_their_id_and_a_stranger_gets_another():
    def during(*spans):
        return lambda time: walking()(time) if any(start <= time < end for start, end in spans) else None

    scene = Scene(ring(2, SIZE), [Actor(during((0, 0.8), (3.4, 9))), Actor(during((1.7, 2.5)), clothes=5)])
    steps = site_on(scene).follow(scene.frame_sets(4.2, 10))
    present = {round(time, 2): [body.id for body in bodies] for time, bodies in steps}
    assert [present[time] for time in (0.7, 1.6, 2.4, 3.3, 4.1)] == [[0], [], [1], [], [0]]


def test_a_method_that_needs_the_images_is_refused():
    with pytest.raises(MarkerlessError, match=r"'chamfer' .* needs the images themselves"):
        site_on(method="chamfer")


def test_a_report_comes_back_from_its_packet(shaken):
    kinds = set()
    for report, packet in shaken[0].sent["report"]:
        read = packets.read_report(packet, report.camera.name, report.time)
        assert (read.tag, [*read.findings], read.camera.size) == (report.tag, [*report.findings], report.camera.size)
        np.testing.assert_allclose(read.camera.project(np.eye(3)), report.camera.project(np.eye(3)), atol=0.01)
        for sent, got in zip(report.answers, read.answers, strict=True):
            kinds.add("answers")
            assert (got.serial, got.key, got.urgent) == (sent.serial, sent.key, sent.urgent)
            assert got.keypoints.frame.time == pytest.approx(sent.keypoints.frame.time, abs=1e-6)
            np.testing.assert_allclose(got.keypoints.pixels, sent.keypoints.pixels, atol=0.02)
        for sent, got in zip(report.findings.values(), read.findings.values(), strict=True):
            for name, points in sent.cues.items():
                kinds.add(name)
                assert np.array_equal(got.cues[name].sites, points.sites)
                np.testing.assert_allclose(got.cues[name].pixels, points.pixels, atol=0.02)
                np.testing.assert_allclose(got.cues[name].whitening, points.whitening, rtol=1e-3, atol=1e-4)
            for limb, votes in sent.votes.items():
                kinds.add("votes")
                np.testing.assert_allclose(got.votes[limb].maps, votes.maps, atol=0.251)
            if sent.colors is not None:
                kinds.add("colors")
                np.testing.assert_allclose(got.colors, sent.colors, atol=0.005)
    assert kinds == {"answers", "contours", "flow", "votes", "colors"}


@pytest.mark.parametrize(("count", "fisheye"), [*((count, False) for count in (0, 4, 5, 8, 12, 14)), (4, True)])
def test_a_camera_keeps_all_of_its_lens_in_a_packet(count, fisheye):
    sent = replace(WALKER.rig["cam01"], distortion=LENS_14[:count], fisheye=fisheye)
    packet = SimpleNamespace(**packets.report_fields({}, Report(sent, 0.0)))
    got = packets.read_report(packet, "cam01", 0.0).camera
    assert (got.size, got.fisheye) == (sent.size, fisheye)
    assert got.distortion == pytest.approx(sent.distortion, rel=1e-6)
    np.testing.assert_allclose(got.project(np.eye(3)), sent.project(np.eye(3)), atol=0.001)


def test_a_prediction_comes_back_from_its_packet(shaken):
    predictions = shaken[0].sent["prediction"]
    assert any(prediction.probes for prediction, _ in predictions)
    assert any(person.requests for prediction, _ in predictions for person in prediction.people)
    for prediction, packet in predictions:
        read = packets.read_prediction(packet, prediction.time)
        assert read.cues == prediction.cues
        assert [(probe.key, probe.tags) for probe in read.probes] == [(p.key, p.tags) for p in prediction.probes]
        for sent, got in zip(prediction.people, read.people, strict=True):
            assert (got.key, got.requests, got.revision, got.lost) == (
                sent.key,
                sent.requests,
                sent.revision,
                sent.lost,
            )
            np.testing.assert_allclose(got.belief.posed_body.joints, sent.belief.posed_body.joints, atol=0.002)
            ours, theirs = (person.belief.covariance[POSE, POSE] for person in (got, sent))
            assert np.linalg.eigvalsh(ours).min() > 0
            assert np.abs((ours - theirs) / np.sqrt(np.outer(theirs.diagonal(), theirs.diagonal()))).max() < 0.03


def test_packets_are_under_a_fiftieth_of_vga_images(shaken, frame_sets):
    reports, predictions = (sum(len(packet.data) for _, packet in shaken[0].sent[way]) for way in READERS)
    images = len(frame_sets) * len(NAMES) * 640 * 480 * 3
    assert reports + len(NAMES) * predictions < 0.02 * images


def damaged(data, random):
    data, at = bytearray(data), random.integers(len(data))
    how = random.integers(4)
    if how == 0:
        return data[:at]
    if how == 1:
        return data[:at] + random.bytes(random.integers(1, 40)) + data[at:]
    # Counts and the camera are near the start.
    for place in random.integers(min(len(data), 200) if how == 2 else len(data), size=random.integers(1, 6)):
        data[place] = random.choice([0, 127, 255, random.integers(256)])
    return data


@pytest.mark.parametrize("way", READERS)
def test_a_damaged_packet_is_read_or_refused_with_our_own_error(shaken, way):
    random = np.random.default_rng(1)
    sent = shaken[0].sent[way]
    refused = 0
    for index in random.integers(len(sent), size=600):
        try:
            READERS[way](SimpleNamespace(version=packets.VERSION, data=damaged(sent[index][1].data, random)), time=0.0)
        except MarkerlessError:
            refused += 1
    assert refused > 280


@pytest.mark.parametrize("way", READERS)
def test_a_packet_of_another_version_is_refused(way):
    with pytest.raises(MarkerlessError, match=f"version {packets.VERSION + 1}, .* install the same release"):
        READERS[way](SimpleNamespace(version=packets.VERSION + 1, data=b""), time=0.0)


def test_two_view_follows_by_the_viewers_silhouettes():
    rig = Rig([camera_at("x", (4, 0, 1.2), (322, 240)), camera_at("y", (0, 4, 1.3), (322, 240))])
    scene = Scene(rig, [Actor(t_posed(0.0, 0.0, 0.4))])
    site = site_on(scene, method="two-view", backgrounds=empty_views(rig))
    assert mean_error(scene, site.follow(scene.frame_sets(1.2, 15))[4:]) < 0.04
    report, packet = site.sent["report"][-1]
    assert (packets.read_report(packet, "y", report.time).mask == report.mask).all()
    assert len(packet.data) < 1000
