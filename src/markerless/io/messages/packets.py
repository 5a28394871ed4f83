"""Predictions and reports as the bytes of a Packet message. Times in them count from the message's stamp."""

import struct
from functools import lru_cache
from typing import Any

import numpy as np

from markerless.body import sites
from markerless.body.limbs import LIMBS
from markerless.body.skeleton import POSE_SIZE
from markerless.distributed import colors
from markerless.distributed.exchange import (
    CUES,
    InferenceRequest,
    InferenceResult,
    PersonReport,
    Points,
    PredictedPerson,
    Prediction,
    Probe,
    Report,
    Votes,
)
from markerless.errors import RecordingError
from markerless.estimation.belief import POSE, SIZE, Belief
from markerless.geometry.camera import Camera, Known
from markerless.io.files import limits
from markerless.io.messages.basics import Fields
from markerless.io.messages.packing import Reader, Writer
from markerless.networks.keypoints import NAMES, Crop, Keypoints
from markerless.runtime import Array
from markerless.tracking.model_view import PART_COUNT

VERSION = 1
"""It must rise with any change to the layout, and to the body's coordinates, dimensions or surface."""

_CAMERA = struct.Struct("<2H2B9f8f12f")
_OFFSET_M = 0.0005
_BELOW = np.tril_indices(POSE_SIZE)
_LEAST_SHARE = 0.004
_VOTE_STEP = 0.5


def _fields(header: Fields, out: Writer) -> Fields:
    return {"header": header, "version": VERSION, "data": np.frombuffer(out.bytes, np.uint8)}


def _reader(message: Any) -> Reader:
    if message.version != VERSION:
        raise RecordingError(
            f"its packets are of version {message.version}, and this node reads {VERSION}; "
            "install the same release beside the tracker and all viewers"
        )
    return Reader(bytes(message.data))


def prediction_fields(header: Fields, prediction: Prediction) -> Fields:
    """The Packet of a prediction."""
    out, flags = Writer(), sum(1 << CUES.index(cue) for cue in prediction.cues)
    out.put("BfBB", flags, min(prediction.search_interval, 1e30), len(prediction.people), len(prediction.probes))
    for person in prediction.people:
        out.put("Q?IBB", person.key, person.named, person.mends, len(person.wishes), len(person.lost))
        out.array("u1", person.lost)
        for tag, wish in person.wishes.items():
            out.put("II?", tag, *wish)
        _put_belief(out, person.belief)
        out.array("f2", person.process_noise_scale)
    for probe in prediction.probes:
        out.put("QB", probe.key, len(probe.tags))
        out.array("u4", probe.tags)
        out.array("f4", probe.points)
    return _fields(header, out)


def read_prediction(message: Any, time: float) -> Prediction:
    """The prediction in a Packet whose stamp is this time."""
    data, people, probes = _reader(message), [], []
    flags, interval, person_count, probe_count = data.get("BfBB")
    for _ in range(person_count):
        key, named, mends, count, lost_count = data.get("Q?IBB")
        lost = data.array("u1", lost_count, most=len(LIMBS) - 1).tolist()
        wishes = {
            tag: InferenceRequest(serial, urgent) for tag, serial, urgent in (data.get("II?") for _ in range(count))
        }
        belief, process_noise_scale = _get_belief(data, time), data.array("f2", POSE_SIZE, most=100)
        people.append(PredictedPerson(key, named, belief, process_noise_scale, wishes, mends, lost))
    for _ in range(probe_count):
        key, count = data.get("QB")
        tags = data.array("u4", count).tolist()
        probes.append(Probe(key, data.array("f4", len(NAMES), 3), tags))
    data.end()
    return Prediction(time, [cue for i, cue in enumerate(CUES) if flags >> i & 1], interval, people, probes)


def _put_belief(out: Writer, belief: Belief) -> None:
    """Of the covariance: the diagonal, and the pose's correlations as a Cholesky factor, which stays valid rounded."""
    sigmas = np.sqrt(belief.covariance.diagonal())
    out.array("f4", belief.mean[:6])
    out.array("f2", belief.mean[6:])
    out.array("f2", sigmas)
    out.array("i1", 127 * (np.linalg.cholesky(belief.covariance[POSE, POSE]) / sigmas[POSE, None])[_BELOW])


def _get_belief(data: Reader, time: float) -> Belief:
    mean = np.concatenate([data.array("f4", 6), data.array("f2", SIZE - 6, most=1000)])
    sigmas, factor = np.clip(data.array("f2", SIZE), 1e-5, 100), np.zeros((POSE_SIZE, POSE_SIZE))
    factor[_BELOW] = data.array("i1", len(_BELOW[0])) / 127
    covariance = np.diag(sigmas**2)
    covariance[POSE, POSE] = (factor @ factor.T + 1e-4 * np.eye(POSE_SIZE)) * np.outer(sigmas[POSE], sigmas[POSE])
    return Belief(time, mean, covariance)


def report_fields(header: Fields, report: Report) -> Fields:
    """The Packet of a report."""
    out, camera = Writer(), report.camera
    lens = *camera.matrix.ravel(), *np.pad(camera.distortion, (0, 8 - len(camera.distortion)))
    pose = camera.camera_from_world[:3].ravel()
    out.bytes += _CAMERA.pack(*camera.size, camera.fisheye, len(camera.distortion), *lens, *pose)
    out.put("IBH", report.tag, len(report.findings), len(report.answers))
    for key, findings in report.findings.items():
        out.put("QIBB?", key, findings.mends, len(findings.cues), len(findings.votes), findings.colors is not None)
        out.array("u1", 255 * findings.emptiness)
        for name, points in findings.cues.items():
            _put_points(out, name, points, report)
        for limb, votes in findings.votes.items():
            out.put("3B3f", limb, *votes.maps.shape[1:], *votes.window)
            out.deflated(votes.maps / _VOTE_STEP)
        if findings.colors is not None:
            bins = np.flatnonzero(findings.colors > _LEAST_SHARE)
            out.put("H", len(bins))
            out.array("u2", bins)
            out.array("u1", 255 * np.sqrt(findings.colors.ravel()[bins]))
    for answer in report.answers:
        view, crop = answer.keypoints, answer.keypoints.next_crop
        out.put("IQ?", answer.serial, answer.key, answer.urgent)
        out.put("6f", report.time - view.frame.time, view.presence, *crop.center, crop.side, crop.angle)
        out.array("i2", view.pixels / _pixel_step(camera))
        out.array("u1", 255 * view.confidence)
        out.array("f2", np.zeros((len(NAMES), 3)) if view.metric is None else view.metric)
    return _fields(header, out)


def read_report(message: Any, name: str, time: float) -> Report:
    """The report in a Packet whose stamp is this time, from the camera of this name."""
    data, findings, answers = _reader(message), {}, []
    camera = _camera(name, data.take(_CAMERA.size))
    tag, person_count, answer_count = data.get("IBH")
    for _ in range(person_count):
        key, mends, count, limb_count, colored = data.get("QIBB?")
        emptiness = data.array("u1", PART_COUNT) / 255
        cues, summary = dict(_get_points(data, camera, time) for _ in range(count)), None
        votes = dict(_get_votes(data) for _ in range(limb_count))
        if colored:
            summary, (count,) = np.zeros(colors.SHAPE), data.get("H")
            bins = data.array("u2", count, most=summary.size - 1)
            summary.ravel()[bins] = (data.array("u1", count) / 255) ** 2
        findings[key] = PersonReport(mends, cues, emptiness, votes, summary)
    for _ in range(answer_count):
        head, (age, presence, x, y, side, angle) = data.get("IQ?"), data.array("f4", 6)
        pixels, confidence = data.array("i2", len(NAMES), 2) * _pixel_step(camera), data.array("u1", len(NAMES)) / 255
        crop, metric = Crop(np.array([x, y]), side, angle), data.array("f2", len(NAMES), 3)
        frame = Report(camera, time - max(age, 0.0))
        answers.append(
            InferenceResult(
                head[0], head[1], head[2], Keypoints(frame, crop, presence, pixels, confidence, metric, crop)
            )
        )
    data.end()
    return Report(camera, time, tag, findings, answers)


def _get_votes(data: Reader) -> tuple[int, Votes]:
    (limb, rows, columns), window = data.get("3B"), data.array("f4", 3)
    window[2] = max(window[2], 1e-3)
    return limb, Votes(window, data.deflated(3, max(rows, 1), max(columns, 1)) * _VOTE_STEP)


@lru_cache(maxsize=256)
def _camera(name: str, packed: bytes) -> Camera:
    width, height, fisheye, count, *values = _CAMERA.unpack(packed)
    limits.check_size(width, height, name)
    pose = np.vstack([np.reshape(values[17:], (3, 4)), [0, 0, 0, 1]])
    lens = np.reshape(values[:9], (3, 3)), np.array(values[9:17][:count])
    return Camera(name, (width, height), *lens, pose, bool(fisheye), Known.LENS | Known.POSE | Known.MOTION)


def _pixel_step(camera: Camera) -> float:
    """With it, 16 bits reach twice the image's size either way."""
    return max(camera.size) / 2**14


def _put_points(out: Writer, name: str, points: Points, report: Report) -> None:
    """A motion is of a vertex, in two directions. A contour lies beside a vertex, and is measured in one."""
    out.put("BH", CUES.index(name), len(points.sites))
    out.array("u2", points.sites - sites.FIRST_VERTEX)
    out.array("i2", points.pixels / _pixel_step(report.camera))
    out.array("u1", 255 * points.weights)
    if points.since is None:
        out.array("i1", points.offsets / _OFFSET_M)
        out.array("f2", points.whitening[:, 0])
    else:
        out.put("f", report.time - points.since)
        out.array("f2", points.whitening)


def _get_points(data: Reader, camera: Camera, time: float) -> tuple[str, Points]:
    name, (count,) = CUES[data.array("u1", 1, most=len(CUES) - 1)[0]], data.get("H")
    chosen = data.array("u2", count, most=len(sites.LINKS) - sites.FIRST_VERTEX - 1) + sites.FIRST_VERTEX
    pixels, shares = data.array("i2", count, 2) * _pixel_step(camera), data.array("u1", count) / 255
    whitening: Array = np.zeros((count, 2, 2))
    if name == "contours":
        offsets, whitening[:, 0] = data.array("i1", count, 3) * _OFFSET_M, data.array("f2", count, 2, most=1000)
        return name, Points(chosen, offsets, pixels, whitening, shares)
    since, whitening = time - data.array("f4", 1, most=1)[0], data.array("f2", count, 2, 2, most=1000)
    return name, Points(chosen, np.zeros((count, 3)), pixels, whitening, shares, float(since))
