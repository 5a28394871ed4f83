"""What a run looked at, and what in its images would explain that nobody was found."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from markerless.io.recordings.recording import Recording
from markerless.runtime import Array
from markerless.vision.frames import FrameSet


@dataclass(frozen=True)
class ImageParameters:
    """Gray levels run from 0 to 255. Chosen by trial."""

    every_s: float = 0.5  # between the images that are sampled
    samples_per_side: int = 64
    dark: int = 30  # the level that the brightest hundredth of a usable image exceeds
    washed_out: int = 240  # and that its darkest hundredth stays under
    least_contrast: int = 12  # between those two
    mask_share: float = 0.97  # of the pixels that are black or white, in a mask
    smallest_side: int = 120  # pixels
    fewest_frame_sets: int = 4  # a person is confirmed over several


PARAMETERS = ImageParameters()


def _image_fault(image: Array) -> str:
    """Why nobody could be seen in an image; empty if it looks like a picture of something."""
    step = max(max(image.shape) // PARAMETERS.samples_per_side, 1)
    levels = image[::step, ::step].max(axis=2)
    darkest, brightest = np.percentile(levels, (1, 99))
    if brightest < PARAMETERS.dark:
        return "are black or nearly so; check the lens cap, the light and the exposure"
    if darkest > PARAMETERS.washed_out:
        return "are white; check the exposure"
    if brightest - darkest < PARAMETERS.least_contrast:
        return "are of one shade and show nothing; check that this is the camera's own image"
    if ((levels < 255 - PARAMETERS.washed_out) | (levels > PARAMETERS.washed_out)).mean() > PARAMETERS.mask_share:
        return "are only black and white, as a mask is; choose the camera's own image"
    return ""


class ImageLog:
    """Notes the frame sets of a recording as they pass. It keeps no image."""

    def __init__(self, recording: Recording) -> None:
        self._recording = recording
        self._faults: dict[str, set[str]] = defaultdict(set)
        self._sampled_at: dict[str, float] = defaultdict(lambda: -np.inf)
        self._frame_sets = 0
        self._time = 0.0

    def add(self, frames: FrameSet) -> None:
        """Note a frame set. A camera's images are sampled only until one is usable."""
        self._frame_sets += 1
        self._time = frames.time
        for frame in frames:
            name = frame.camera.name
            if "" not in self._faults[name] and frame.time - self._sampled_at[name] >= PARAMETERS.every_s:
                self._sampled_at[name] = frame.time
                self._faults[name].add(_image_fault(frame.image))

    def unusable(self) -> dict[str, str]:
        """For each camera that has given no usable image, a clause that says why."""
        return {
            name: f"the images of {name} {min(self._faults[name])}" if self._faults[name] else f"{name} gave no image"
            for name in self._recording.rig.names
            if self._frame_sets and "" not in self._faults[name]
        }

    def _looked_at(self) -> str:
        recording = self._recording
        cameras = []
        for camera in recording.rig:
            source = recording.source_names.get(camera.name, camera.name)
            cameras.append("{} ({}x{})".format(source, *camera.size))
        seconds = self._time + 1 / recording.fps
        return f"{self._frame_sets} frame sets ({seconds:.1f} s) of {', '.join(cameras)} in {recording.path}"

    def nobody_found(self, trackers_cause: str) -> str:
        """The message for a run that found nobody. `trackers_cause` serves where the input shows no fault."""
        recording = self._recording
        causes = list(self.unusable().values())
        if len(causes) < len(recording.rig):
            causes += [f"{one.path} holds no box" for one in recording.detections.values() if not one.count]
            if max(max(camera.size) for camera in recording.rig) < PARAMETERS.smallest_side:
                causes.append("the images are too small; record at 320x240 or more")
            if self._frame_sets < PARAMETERS.fewest_frame_sets:
                causes.append("it is too short to confirm a person")
            causes.append(trackers_cause)
        notes = (note[:1].upper() + note[1:].rstrip(".") for note in recording.notes)
        return ". ".join([f"nobody was found in {self._looked_at()}: {'. Also, '.join(causes)}", *notes])
