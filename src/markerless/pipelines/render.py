"""Rendering a result as a video: over its recording, on a stage, or rebuilt from what was recovered."""

import contextlib
import itertools
import math
import re
from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from markerless.errors import ResultError, SettingsError
from markerless.geometry.camera import Camera, Rig
from markerless.io.files.pictures import is_image, read_picture
from markerless.io.files.text import claim_file
from markerless.io.files.video_writer import write_video
from markerless.io.recordings.footage import open_footage
from markerless.pipelines import host
from markerless.pipelines.captures import Opened
from markerless.rendering.backdrop import covering, view_of
from markerless.rendering.depth import depth_picture
from markerless.rendering.overlay import Mosaic
from markerless.rendering.stage import CaptureRenderer
from markerless.rendering.takes import Capture
from markerless.rendering.viewpoints import FollowCamera
from markerless.runtime import Array
from markerless.vision.frames import FrameSet

STYLES = ("overlay", "model", "textured", "resynthesis", "depth")
_FREE_SIZE = 960, 720  # pixels of a free camera, unless --size is given
_MODEL_TRAIL_S = 1.0  # of the style `model`, unless --trails is given
_SHAPE_TOLERANCE_PX = 3  # between --size and a camera's aspect ratio: both sides are rounded up to even numbers
# H.264's constant rate factor: lower is finer. 23 is x264's default; the other was chosen by trial.
_OVERLAY_CRF = 23
_DRAWN_CRF = 21


@dataclass(frozen=True)
class RenderOptions:
    """The options of `render`, as its help describes them."""

    style: str = "overlay"
    camera: str | None = None
    view: str | None = None
    orbit: float | None = None
    background: Path | None = None
    motion: Path | None = None
    speed: float = 1.0
    trails: float | None = None
    size: str | None = None
    person: str | None = None

    def __post_init__(self) -> None:
        if self.style not in STYLES:
            raise SettingsError(f"there is no style '{self.style}'; choose one of {', '.join(STYLES)}")
        drawn = [n for n in ("view", "orbit", "background", "motion", "trails", "size") if getattr(self, n) is not None]
        if self.on_footage and drawn:
            raise SettingsError(f"--{drawn[0]} is not for the overlay; add --style model, textured or resynthesis")
        if self.camera is not None and self.free:
            raise SettingsError("--camera names a real camera, and --view and --orbit a free one; give one kind")
        for name, low, high in (("speed", 0.01, 100), ("trails", 0, 60), ("orbit", -3600, 3600)):
            if (value := getattr(self, name)) is not None and not low <= value <= high:
                raise SettingsError(f"--{name} must be from {low} to {high}, not {value}")
        self.free_view()
        self.pixels(_FREE_SIZE)

    @property
    def on_footage(self) -> bool:
        """Whether the style draws over what the cameras recorded."""
        return self.style in ("overlay", "depth")

    @property
    def free(self) -> bool:
        """Whether a free camera is asked for."""
        return self.view is not None or self.orbit is not None

    def free_view(self) -> list[float]:
        """As many as are given of azimuth and elevation, in radians, and distance."""
        try:
            values = [float(word) for word in self.view.split(",")] if self.view is not None else []
        except ValueError:
            values = [math.nan]
        ranges = (-720, 720), (-90, 90), (0.3, 1000)
        if len(values) > 3 or not all(low <= v <= high for v, (low, high) in zip(values, ranges, strict=False)):
            raise SettingsError(
                "--view takes an azimuth in degrees, then if you like an elevation from -90 to 90 and a distance of "
                f"0.3 m or more, as in 45,15,4; not '{self.view}'"
            )
        return [*map(math.radians, values[:2]), *values[2:]]

    def pixels(self, otherwise: tuple[int, int]) -> tuple[int, int]:
        """The width and height that are asked for, or else others; made even, as H.264 needs."""
        width, height = otherwise
        if self.size is not None:
            given = re.fullmatch(r"(\d{2,4})\s*[xX\N{MULTIPLICATION SIGN}]\s*(\d{2,4})", self.size.strip())
            width, height = map(int, given.groups()) if given else (0, 0)
            if min(width, height) < 16 or max(width, height) > 4096:
                raise SettingsError(
                    f"--size takes a width and a height from 16 to 4096, as in 1280x720; not '{self.size}'"
                )
        return width + width % 2, height + height % 2


_Video = tuple[Generator[Array, None, None], tuple[int, int], float]
"""Pictures, their size and their rate."""


def render(folder: Path, output: Path, recording: Path | None, options: RenderOptions, *, overwrite: bool) -> None:
    """Write a video of a result. `recording` is where its recording is, if that has moved."""
    if output.suffix.lower() != ".mp4":
        raise ResultError(f"{output}: the video's name must end in .mp4")
    opened = Opened(folder, recording, with_depth=options.style == "depth")
    claim_file(output, overwrite=overwrite, inputs=itertools.chain([options.background], opened.footage()))
    host.tune_process()
    overlay = options.on_footage
    pictures, size, fps = (_overlay if overlay else _drawn)(opened, options)
    with contextlib.closing(pictures):
        write_video(output, pictures, size, fps, _OVERLAY_CRF if overlay else _DRAWN_CRF, hasty=overlay)


def _overlay(opened: Opened, options: RenderOptions) -> _Video:
    capture = opened.capture if options.person is None else opened.chosen(options.person)
    source = opened.source
    views = opened.views
    every = max(int(options.speed), 1)
    paths = source.paths.values() if options.camera is None else [opened.camera(options.camera)]
    mosaic = Mosaic(Rig(path.camera for path in paths))
    if options.style == "depth" and not source.recording.depth_sources:
        raise SettingsError(f"{source.recording.path}: it has no depth, so there is none to show; use --style overlay")

    def pictures() -> Generator[Array, None, None]:
        for index, frames in enumerate(opened.frame_sets("Rendering", options.camera)):
            if index % every:
                continue
            if options.style == "depth":
                shown = [depth_picture(f, capture.posed_bodies(f.time).values(), legend=True) for f in frames]
                yield mosaic.draw(FrameSet(frames.time, shown), {})
            else:
                chosen = {f.camera.name: views.chosen(index, f.camera.name) for f in frames} if views else None
                yield mosaic.draw(frames, capture.posed_bodies(frames.time), chosen)

    return pictures(), mosaic.size, source.recording.fps * options.speed / every


def _people_to_draw(opened: Opened, options: RenderOptions) -> Capture:
    """Who is drawn, and how they move."""
    capture = opened.chosen(options.person)
    if options.motion is None:
        return capture
    other = Opened(options.motion).chosen(None)
    return replace(other, takes=[max(capture.takes, key=len).moving_like(max(other.takes, key=len))])


def _viewpoint(opened: Opened, capture: Capture, options: RenderOptions) -> Callable[[float], Camera]:
    if options.free or (options.camera is None and options.style != "resynthesis"):
        return FollowCamera(
            capture, options.pixels(_FREE_SIZE), math.radians(options.orbit or 0), *options.free_view()
        ).at
    path = opened.camera(options.camera)
    width, height = path.camera.size
    size = options.pixels(path.camera.size)
    if abs(size[0] * height / width - size[1]) > _SHAPE_TOLERANCE_PX:
        raise SettingsError(f"--size must have the shape of camera '{path.camera.name}', which is {width}x{height}")
    return lambda time: path.at(time).resized(size)


def _looped(path: Path, size: tuple[int, int], fps: float) -> Iterator[Array]:
    """A picture, or a video at its own pace, for ever."""
    if is_image(path):
        return itertools.repeat(covering(read_picture(path, "name a PNG or JPEG file"), size))
    footage = open_footage(path, None)

    def pictures() -> Iterator[Array]:
        shown = 0
        for index, image in enumerate(image for _ in itertools.count() for _, image in footage):
            while shown / fps < (index + 0.999) / footage.fps:
                shown += 1
                yield covering(image, size)

    return pictures()


def _drawn(opened: Opened, options: RenderOptions) -> _Video:
    capture = _people_to_draw(opened, options)
    camera_at = _viewpoint(opened, capture, options)
    times = capture.clock(capture.fps / options.speed)
    size = camera_at(0.0).size
    backgrounds = _looped(options.background, size, capture.fps) if options.background else itertools.repeat(None)
    textures = {} if options.style == "model" else opened.textures([take.person for take in capture.takes])
    rebuilt = options.style == "resynthesis" and not (options.free or options.background)
    backdrop = opened.backdrop(opened.camera(options.camera)) if rebuilt else None
    trails = _MODEL_TRAIL_S * (options.style == "model") if options.trails is None else options.trails
    stage = CaptureRenderer(capture, textures, trails)

    def pictures() -> Generator[Array, None, None]:
        for time in host.progress(np.minimum(times, capture.duration), "Rendering", len(times)):
            camera = camera_at(time)
            yield stage.draw(camera, time, next(backgrounds) if backdrop is None else view_of(backdrop, camera))

    return pictures(), size, capture.fps
