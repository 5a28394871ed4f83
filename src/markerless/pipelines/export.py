"""Exporting a result in the format that the output's name asks for."""

import logging
import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from markerless.analysis import trajectory
from markerless.body import sites
from markerless.errors import ResultError
from markerless.io.exports.bvh import bvh_text
from markerless.io.exports.markers import Markers, trc_text, write_c3d
from markerless.io.exports.opensim import mot_text, osim_text
from markerless.io.files.kinds import is_result
from markerless.io.files.text import claim_file, replacing
from markerless.io.results.capture import rate_of
from markerless.io.results.joints import read_trajectories
from markerless.io.results.opening import open_result
from markerless.io.results.texture import saved_textures
from markerless.pipelines.captures import Opened, check_people
from markerless.rendering.takes import Take

_Writers = dict[Path, Callable[[Path], object]]
"""For each file of an export, a function that writes it to a temporary path."""

_MOST_FRAMES = 5_000_000  # two days at 30 a second: a longer span is a mistake in the times
# A joints file's clock is kept if it starts within an hour, and this near a whole frame. Otherwise it starts at zero.
_LATEST_START_S = 3600
_OFF_GRID_FRAMES = 0.05
_NEGLIGIBLE_SHIFT_M = 0.001
_log = logging.getLogger(__name__)


def export(source: Path, output: Path, person: str | None, *, overwrite: bool) -> list[Path]:
    """Write one file or several, and return their paths. None is written unless all may be."""
    formats = {".trc": _trc, ".mot": _mot, ".c3d": _c3d, ".bvh": _bvh, ".glb": _glb, ".mcap": _mcap}
    if output.suffix.lower() not in formats:
        hint = "; a .mot comes with its model" if output.suffix.lower() == ".osim" else ""
        raise ResultError(f"{output}: the name must end in one of {', '.join(formats)}{hint}")
    writers = formats[output.suffix.lower()](source, output, person)
    for path in writers:
        claim_file(path, overwrite=overwrite, inputs=[source])
    for path, write in writers.items():
        with replacing(path) as temporary:
            write(temporary)
    return list(writers)


def _text(text: str) -> Callable[[Path], object]:
    return lambda path: path.write_text(text, encoding="utf-8")


def _file_for_each(output: Path, people: Sequence[object]) -> list[Path]:
    """The files of a format that holds one person."""
    return [output] if len(people) == 1 else [output.with_stem(f"{output.stem}_person{person}") for person in people]


def _markers(source: Path, person: str | None) -> tuple[list[Markers], float]:
    """Each person's joints as markers, and their rate: from a result, or from any tool's joints file."""
    if is_result(source) or not source.exists():
        capture = Opened(source).chosen(person)
        return [Markers(str(t.person), sites.JOINTS, t.frames, t.times, t.joints) for t in capture.takes], capture.fps
    found = read_trajectories(source)
    check_people(source, [one.person for one in found], person)
    fps = rate_of(max(found, key=len).times)
    # Another tool's clock may start anywhere, and its ids may be any text.
    plain_ids = all(re.fullmatch(r"[\w-]{1,20}", one.person, re.ASCII) for one in found)
    start = min(one.times[0] for one in found)
    if 0 <= start < _LATEST_START_S and abs(start * fps - round(start * fps)) < _OFF_GRID_FRAMES:
        start = 0.0
    if (max(one.times[-1] for one in found) - start) * fps > _MOST_FRAMES:
        raise ResultError(f"{source}: its times span over {_MOST_FRAMES} frames; keep one take in a file")
    people = []
    for index, one in enumerate(found):
        if person in (None, one.person):
            given = np.isfinite(one.joints).all(2).any(0)
            names = np.array(trajectory.JOINTS)[given].tolist()
            label = one.person if plain_ids else str(index)
            times = one.times - start
            people.append(Markers(label, names, np.round(times * fps), times, one.joints[:, given]))
    return people, fps


def _trc(source: Path, output: Path, person: str | None) -> _Writers:
    people, fps = _markers(source, person)
    paths = _file_for_each(output, [markers.person for markers in people])
    return {path: _text(trc_text(markers, fps, path.name)) for path, markers in zip(paths, people, strict=True)}


def _c3d(source: Path, output: Path, person: str | None) -> _Writers:
    people, fps = _markers(source, person)
    return {output: lambda path: write_c3d(path, people, fps)}


def _rigid(source: Path, take: Take) -> Take:
    """The take with one shape throughout, for a format whose bones have one length."""
    rigid = take.with_shape(take.median_shape)
    if (worst := np.linalg.norm(rigid.joints - take.joints, axis=2).max()) > _NEGLIGIBLE_SHIFT_M:
        _log.warning(
            "%s: person %d's lengths change as they are estimated, and this format has one set; the angles are kept, "
            "and joints shift by up to %.0f mm. Track with --smooth for one set throughout",
            *(source, take.person, 1000 * worst),
        )
    return rigid


def _mot(source: Path, output: Path, person: str | None) -> _Writers:
    capture = Opened(source).chosen(person)
    writers: _Writers = {}
    for path, take in zip(_file_for_each(output, [take.person for take in capture.takes]), capture.takes, strict=True):
        rigid = _rigid(source, take)
        writers |= {path: _text(mot_text(rigid)), path.with_suffix(".osim"): _text(osim_text(rigid))}
    return writers


def _bvh(source: Path, output: Path, person: str | None) -> _Writers:
    capture = Opened(source).chosen(person)
    clock = capture.clock()
    takes = replace(capture, takes=[_rigid(source, take) for take in capture.takes]).sampled(clock)
    paths = _file_for_each(output, [take.person for take in takes])
    return {path: _text(bvh_text(take, len(clock), capture.fps)) for path, take in zip(paths, takes, strict=True)}


def _glb(source: Path, output: Path, person: str | None) -> _Writers:
    from markerless.io.exports.glb import write_glb

    capture = Opened(source).chosen(person)
    textures = saved_textures(source, [take.person for take in capture.takes])
    return {output: lambda path: write_glb(path, capture, textures)}


def _mcap(source: Path, output: Path, person: str | None) -> _Writers:
    from markerless.io.results.bag import write_mcap

    result = open_result(source)
    if person is not None:
        Opened(source).chosen(person)
    return {output: lambda path: write_mcap(result, path, None if person is None else int(person))}
