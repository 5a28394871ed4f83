"""Making an engine, with its method, weights and subject read from files."""

import contextlib
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from markerless.errors import CalibrationError, SettingsError
from markerless.io import weights
from markerless.io.marks_file import read_marks
from markerless.io.recordings.recording import Recording
from markerless.io.results.subject import read_subject
from markerless.io.settings_file import read_method
from markerless.networks.protocols import Detector, KeypointNetwork, Network, NetworkPair
from markerless.runtime import Array
from markerless.simulation.warmup import warm_up
from markerless.tracking.engine import Engine
from markerless.tracking.method import Inputs, Method
from markerless.tracking.settings import Settings, network_threads


def engine_for(
    cameras: Sequence[str],
    settings: Settings,
    *,
    subject: Path | None = None,
    models: Path | None = None,
    marks: Path | None = None,
    backgrounds: Mapping[str, Array] | None = None,
    recording: Recording | None = None,
    detector: Detector | None = None,
    network: KeypointNetwork | None = None,
    kind: type[Engine] = Engine,
) -> Engine:
    """An engine that is ready for its first frame. Some methods read ahead in the `recording`, if there is one."""
    if not cameras:
        raise CalibrationError("tracking needs a camera, and was given none")
    method = read_method(settings)
    if method.takes_one_camera and len(cameras) > 1:
        raise SettingsError(f"the method '{settings.method}' takes one camera; choose one of {', '.join(cameras)}")
    if marks and method.start != "marks":
        raise SettingsError(f"{marks}: the method '{settings.method}' takes no marks; choose the method 'appearance'")
    known, marked = read_subject(subject) if subject else None, read_marks(marks) if marks else {}
    given = Inputs(cameras, known, backgrounds or {}, marked)
    networks = _networks(detector, network, models, network_threads(settings)) if method.uses_network else None
    warm_up(method, networks)
    return kind(method, settings, networks, _read_ahead(recording, method, given) if recording else given)


def _networks(detector: Detector | None, network: KeypointNetwork | None, models: Path | None, threads: int) -> Network:
    """The user's own, with BlazePose for whichever they did not give."""
    if detector and network:
        return NetworkPair(detector, network)
    own = weights.load_network(models, threads)
    return NetworkPair(detector or own, network or own)


def _read_ahead(recording: Recording, method: Method, given: Inputs) -> Inputs:
    if method.uses_foreground:
        from markerless.io.recordings.backgrounds import backgrounds_for

        return replace(given, backgrounds=backgrounds_for(recording, method))
    if method.start == "walk":
        from markerless.methods.walker.walk import first_walk

        with contextlib.closing(iter(recording)) as stream:
            return replace(given, read_ahead=first_walk(stream))
    return given
