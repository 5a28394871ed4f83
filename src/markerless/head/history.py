"""The heads of a recording, kept for the poses and the mesh that are written at its end."""

from collections.abc import Iterator

from markerless.head.gallery import KeyframeGallery
from markerless.head.track import HeadTrack
from markerless.head.tracker import Head
from markerless.runtime import Array
from markerless.vision.frames import Frame

_MAX_RECENT_GALLERIES = 3  # kept for tracks that may resume; chosen by trial


class History:
    """The head in every frame, and the keyframes of the one that was tracked longest.

    Attributes:
        frames: How many were added.
        heads: By frame, its time and its head.
        gallery: Of the head that was tracked longest.
        id: That head's.
        focal: The focal length as it was last estimated on that head.
    """

    def __init__(self, focal: float) -> None:
        self.frames = 0
        self.heads = dict[int, tuple[float, Head]]()
        self.focal = focal
        self.gallery: KeyframeGallery | None = None
        self.id: int | None = None
        self._recent: list[KeyframeGallery] = []

    def add(self, frame: Frame, head: Head | None, track: HeadTrack | None) -> None:
        """Add the next frame, with the head in it and that head's track."""
        index = self.frames
        self.frames = self.frames + 1
        if head is None or track is None:
            return
        if head.succeeds:
            former, transform = head.succeeds
            for earlier, (time, one) in self.heads.items():
                if one.id == former:
                    self.heads[earlier] = time, one.relabeled(head.id, transform)
            if self.id == former:
                self.gallery = None
        self.heads[index] = frame.time, head
        gallery = next((g for g in (self.gallery, *self._recent) if g and g.track is track), None) or KeyframeGallery(
            track
        )
        self._recent = [gallery, *(other for other in self._recent if other is not gallery)][:_MAX_RECENT_GALLERIES]
        gallery.add(frame)
        if not self.gallery or gallery.frames >= self.gallery.frames:
            self.gallery = gallery
            self.id = head.id
            self.focal = head.camera.focal

    def poses(self) -> Iterator[tuple[int, float, Array]]:
        """Each frame that has a head, its time, and `camera_from_head` at the final focal length."""
        return (
            (index, time, head.with_focal(self.focal).camera_from_head) for index, (time, head) in self.heads.items()
        )

    def spans(self) -> list[dict[str, int]]:
        """The runs of frames in which one head was tracked without a break."""
        spans: list[dict[str, int]] = []
        for index, (_, head) in self.heads.items():
            if not spans or (spans[-1]["head"], spans[-1]["last_frame"]) != (head.id, index - 1):
                spans.append({"head": head.id, "first_frame": index})
            spans[-1]["last_frame"] = index
        return spans
