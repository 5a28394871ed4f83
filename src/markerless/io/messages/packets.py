"""Predictions and reports as the bytes of a Packet message. Times in them count from the message's stamp.

Each `*_fields` function and its `read_*` list the same values in the same order, which is the layout. Layouts are
written as `struct` formats ("IBH") and numpy's type codes ("f2"), all little-endian.
"""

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

VERSION = 2
"""It must rise with any change to the layout, and to the body's coordinates, dimensions or surface."""

# A camera: width, height, whether it is a fisheye, and the count of its distortion coefficients.
# Floats follow: the 3x3 matrix, the top three rows of the pose, and the coefficients.
_CAMERA_HEAD = "2H2B"
_CAMERA_FLOATS = 9 + 12

_SILHOUETTES = 128  # the flag, beside those of the cues, that asks for the foreground
_LOWER_TRIANGLE = np.tril_indices(POSE_SIZE)

# Quantization. Chosen by trial.
_OFFSET_M = 0.0005  # the step of a contour point's offset from its vertex, so that a byte reaches 6 cm
_LEAST_SHARE = 0.004  # emptier bins of a color histogram are left out
_VOTE_STEP = 0.5  # of a limb's color score
_SIGMA_RANGE = (1e-5, 100)  # a state's standard deviations are clipped to it, in their own units
_CORRELATION_RIDGE = 1e-4  # keeps the rounded correlations positive definite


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
    out = Writer()
    flags = sum(1 << CUES.index(cue) for cue in prediction.cues) + _SILHOUETTES * prediction.silhouettes
    out.put("BfBB", flags, min(prediction.search_interval, 1e30), len(prediction.people), len(prediction.probes))
    for person in prediction.people:
        out.put("Q?IBB", person.key, person.named, person.revision, len(person.requests), len(person.lost))
        out.array("u1", person.lost)
        for tag, request in person.requests.items():
            out.put("II?", tag, *request)
        _put_belief(out, person.belief)
        out.array("f2", person.process_noise_scale)
    for probe in prediction.probes:
        out.put("QB", probe.key, len(probe.tags))
        out.array("u4", probe.tags)
        out.array("f4", probe.points)
    return _fields(header, out)


def read_prediction(message: Any, time: float) -> Prediction:
    """The prediction in a Packet whose stamp is this time."""
    data = _reader(message)
    people = []
    probes = []
    flags, interval, person_count, probe_count = data.get("BfBB")
    for _ in range(person_count):
        key, named, revision, count, lost_count = data.get("Q?IBB")
        lost = data.array("u1", lost_count, most=len(LIMBS) - 1).tolist()
        rows = (data.get("II?") for _ in range(count))
        requests = {tag: InferenceRequest(serial, urgent) for tag, serial, urgent in rows}
        belief = _get_belief(data, time)
        process_noise_scale = data.array("f2", POSE_SIZE, most=100)
        people.append(PredictedPerson(key, named, belief, process_noise_scale, requests, revision, lost))
    for _ in range(probe_count):
        key, count = data.get("QB")
        tags = data.array("u4", count).tolist()
        probes.append(Probe(key, data.array("f4", len(NAMES), 3), tags))
    data.end()
    cues = [cue for i, cue in enumerate(CUES) if flags >> i & 1]
    return Prediction(time, cues, interval, people, probes, bool(flags & _SILHOUETTES))


def _put_belief(out: Writer, belief: Belief) -> None:
    """The mean, the standard deviations, and the pose's correlations.

    Those go as a Cholesky factor, whose product with its transpose stays positive semidefinite after rounding.
    """
    sigmas = np.sqrt(belief.covariance.diagonal())
    out.array("f4", belief.mean[:6])  # the root's position and rotation need more than half precision
    out.array("f2", belief.mean[6:])
    out.array("f2", sigmas)
    out.array("i1", 127 * (np.linalg.cholesky(belief.covariance[POSE, POSE]) / sigmas[POSE, None])[_LOWER_TRIANGLE])


def _get_belief(data: Reader, time: float) -> Belief:
    mean = np.concatenate([data.array("f4", 6), data.array("f2", SIZE - 6, most=1000)])
    sigmas = np.clip(data.array("f2", SIZE), *_SIGMA_RANGE)
    factor = np.zeros((POSE_SIZE, POSE_SIZE))
    factor[_LOWER_TRIANGLE] = data.array("i1", len(_LOWER_TRIANGLE[0])) / 127
    covariance = np.diag(sigmas**2)
    covariance[POSE, POSE] = (factor @ factor.T + _CORRELATION_RIDGE * np.eye(POSE_SIZE)) * np.outer(
        sigmas[POSE], sigmas[POSE]
    )
    return Belief(time, mean, covariance)


def report_fields(header: Fields, report: Report) -> Fields:
    """The Packet of a report."""
    out = Writer()
    camera = report.camera
    _put_camera(out, camera)
    out.put("IBH", report.tag, len(report.findings), len(report.answers))
    for key, findings in report.findings.items():
        out.put("QIBB?", key, findings.revision, len(findings.cues), len(findings.votes), findings.colors is not None)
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
        keypoints = answer.keypoints
        crop = answer.keypoints.next_crop
        out.put("IQ?", answer.serial, answer.key, answer.urgent)
        out.put("6f", report.time - keypoints.frame.time, keypoints.presence, *crop.center, crop.side, crop.angle)
        out.array("i2", keypoints.pixels / _pixel_step(camera))
        out.array("u1", 255 * keypoints.confidence)
        out.array("f2", np.zeros((len(NAMES), 3)) if keypoints.metric is None else keypoints.metric)
    out.put("?", report.mask is not None)
    if report.mask is not None:
        out.deflated(np.packbits(report.mask, axis=1).view(np.int8))
    return _fields(header, out)


def read_report(message: Any, name: str, time: float) -> Report:
    """The report in a Packet whose stamp is this time, from the camera of this name."""
    data = _reader(message)
    findings = {}
    answers = []
    camera = _get_camera(data, name)
    tag, person_count, answer_count = data.get("IBH")
    for _ in range(person_count):
        key, revision, count, limb_count, has_colors = data.get("QIBB?")
        emptiness = data.array("u1", PART_COUNT) / 255
        cues = dict(_get_points(data, camera, time) for _ in range(count))
        summary = None
        votes = dict(_get_votes(data) for _ in range(limb_count))
        if has_colors:
            summary = np.zeros(colors.SHAPE)
            (count,) = data.get("H")
            bins = data.array("u2", count, most=summary.size - 1)
            summary.ravel()[bins] = (data.array("u1", count) / 255) ** 2
        findings[key] = PersonReport(revision, cues, emptiness, votes, summary)
    for _ in range(answer_count):
        serial, key, urgent = data.get("IQ?")
        age, presence, x, y, side, angle = data.array("f4", 6)
        pixels = data.array("i2", len(NAMES), 2) * _pixel_step(camera)
        confidence = data.array("u1", len(NAMES)) / 255
        crop = Crop(np.array([x, y]), side, angle)
        metric = data.array("f2", len(NAMES), 3)
        frame = Report(camera, time - max(age, 0.0))
        keypoints = Keypoints(frame, crop, presence, pixels, confidence, metric, crop)
        answers.append(InferenceResult(serial, key, urgent, keypoints))
    mask = None
    if data.get("?")[0]:
        width, height = camera.size
        mask = np.unpackbits(data.deflated(height, -(-width // 8)).view(np.uint8), axis=1, count=width)
    data.end()
    return Report(camera, time, tag, findings, answers, mask)


def _get_votes(data: Reader) -> tuple[int, Votes]:
    limb, rows, columns = data.get("3B")
    window = data.array("f4", 3)
    window[2] = max(window[2], 1e-3)
    return limb, Votes(window, data.deflated(3, max(rows, 1), max(columns, 1)) * _VOTE_STEP)


def _put_camera(out: Writer, camera: Camera) -> None:
    out.put(_CAMERA_HEAD, *camera.size, camera.fisheye, len(camera.distortion))
    out.array("f4", np.concatenate([camera.matrix.ravel(), camera.camera_from_world[:3].ravel(), camera.distortion]))


def _get_camera(data: Reader, name: str) -> Camera:
    width, height, fisheye, count = data.get(_CAMERA_HEAD)
    return _camera(name, (width, height), bool(fisheye), data.get(f"{_CAMERA_FLOATS + count}f"))


@lru_cache(maxsize=256)
def _camera(name: str, size: tuple[int, int], fisheye: bool, values: tuple[float, ...]) -> Camera:
    """Cached, so that a camera that stands still is one object, and is checked and prepared once."""
    limits.check_size(*size, name)
    matrix, pose, distortion = np.split(np.array(values), [9, _CAMERA_FLOATS])
    camera_from_world = np.vstack([pose.reshape(3, 4), [0, 0, 0, 1]])
    known = Known.LENS | Known.POSE | Known.MOTION
    return Camera(name, size, matrix.reshape(3, 3), distortion, camera_from_world, fisheye, known)


def _pixel_step(camera: Camera) -> float:
    """The pixels in one unit of a coordinate. With it, 16 bits reach twice the image's size either way."""
    return max(camera.size) / 2**14


def _put_points(out: Writer, name: str, points: Points, report: Report) -> None:
    """Flow moves a vertex, and is measured in two directions. A contour lies beside one, and is measured in one."""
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
    name = CUES[data.array("u1", 1, most=len(CUES) - 1)[0]]
    (count,) = data.get("H")
    chosen = data.array("u2", count, most=len(sites.LINKS) - sites.FIRST_VERTEX - 1) + sites.FIRST_VERTEX
    pixels = data.array("i2", count, 2) * _pixel_step(camera)
    shares = data.array("u1", count) / 255
    whitening: Array = np.zeros((count, 2, 2))
    if name == "contours":
        offsets = data.array("i1", count, 3) * _OFFSET_M
        whitening[:, 0] = data.array("f2", count, 2, most=1000)
        return name, Points(chosen, offsets, pixels, whitening, shares)
    since = time - data.array("f4", 1, most=1)[0]
    whitening = data.array("f2", count, 2, 2, most=1000)
    return name, Points(chosen, np.zeros((count, 3)), pixels, whitening, shares, float(since))
