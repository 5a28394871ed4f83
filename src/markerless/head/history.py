"""What is kept of a recording's heads, to be put together at its end."""

from collections.abc import Iterator

from markerless.head.gallery import Gallery
from markerless.head.track import HeadTrack
from markerless.head.tracker import Head
from markerless.runtime import Array
from markerless.vision.frames import Frame

_RECENT = 3


class History:
    """The head in every frame, and the views of the one that was followed longest.

    Attributes:
        frames: How many were added.
        heads: By frame, its time and its head.
        gallery: Of the head that was followed longest.
        id: That head's.
        focal: The focal length as it was last estimated on that head.
    """

    def __init__(self, focal: float) -> None:
        self.frames, self.heads, self.focal = 0, dict[int, tuple[float, Head]](), focal
        self.gallery: Gallery | None = None
        self.id: int | None = None
        self._recent: list[Gallery] = []

    def add(self, frame: Frame, head: Head | None, track: HeadTrack | None) -> None:
        """Add the next frame, with the head in it and that head's track."""
        index, self.frames = self.frames, self.frames + 1
        if head is None or track is None:
            return
        if head.succeeds:
            former, transform = head.succeeds
            for earlier, (time, one) in self.heads.items():
                if one.id == former:
                    self.heads[earlier] = time, one.taken_for(head.id, transform)
            if self.id == former:
                self.gallery = None
        self.heads[index] = frame.time, head
        gallery = next((g for g in (self.gallery, *self._recent) if g and g.track is track), None) or Gallery(track)
        self._recent = [gallery, *(other for other in self._recent if other is not gallery)][:_RECENT]
        gallery.add(frame)
        if not self.gallery or gallery.frames >= self.gallery.frames:
            self.gallery, self.id, self.focal = gallery, head.id, head.camera.focal

    def poses(self) -> Iterator[tuple[int, float, Array]]:
        """Each frame that has a head, its time, and `camera_from_head` at the final focal length."""
        return (
            (index, time, head.with_focal(self.focal).camera_from_head) for index, (time, head) in self.heads.items()
        )

    def spans(self) -> list[dict[str, int]]:
        """The runs of frames in which one head was followed without a break."""
        spans: list[dict[str, int]] = []
        for index, (_, head) in self.heads.items():
            if not spans or (spans[-1]["head"], spans[-1]["last_frame"]) != (head.id, index - 1):
                spans.append({"head": head.id, "first_frame": index})
            spans[-1]["last_frame"] = index
        return spans
