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
from markerless.io.settings_file import method_names, read_method
from markerless.methods.catalog import start_plugin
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
    if marks and not start_plugin(method).takes_marks:
        suitable = (name for name in method_names() if start_plugin(read_method(Settings(method=name))).takes_marks)
        advice = "".join(f"; choose the method '{name}'" for name in suitable)
        raise SettingsError(f"{marks}: the method '{settings.method}' takes no marks{advice}")
    known = read_subject(subject) if subject else None
    given = Inputs(cameras, known, backgrounds or {}, read_marks(marks) if marks else {})
    networks = _networks(detector, network, models, settings) if method.uses_network else None
    warm_up(method, networks)
    return kind(method, settings, networks, _read_ahead(recording, method, given) if recording else given)


def _networks(
    detector: Detector | None, network: KeypointNetwork | None, models: Path | None, settings: Settings
) -> Network:
    """The user's own, with BlazePose for whichever they did not give."""
    if detector and network:
        return NetworkPair(detector, network)
    own = weights.load_network(models, network_threads(settings), settings.network)
    return NetworkPair(detector or own, network or own)


def _read_ahead(recording: Recording, method: Method, given: Inputs) -> Inputs:
    """The inputs, with what the method learns from the recording before it tracks."""
    if method.uses_foreground:
        from markerless.io.recordings.backgrounds import backgrounds_for  # slow to load, and seldom needed

        given = replace(given, backgrounds=backgrounds_for(recording, method))
    if read_ahead := start_plugin(method).read_ahead:
        with contextlib.closing(iter(recording)) as stream:
            given = replace(given, read_ahead=read_ahead(stream))
    return given
