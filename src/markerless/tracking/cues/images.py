"""The cue that gathers what each camera's image cues find."""

from collections.abc import Callable, Iterable, Iterator

from markerless.estimation.evidence import Evidence
from markerless.tracking.cues.protocols import ImageCue, Query, Stage
from markerless.tracking.model_view import ModelView


class ImageCues:
    """The image cues of one stage, over all views. `cues_in` gives those of a view's camera."""

    def __init__(self, stage: Stage, cues_in: Callable[[ModelView], Iterable[ImageCue]]) -> None:
        self.stage = stage
        self._cues_in = cues_in

    def measure(self, query: Query) -> Iterator[Evidence]:
        """Ask each of them, with the body as it is at its camera's own time."""
        for view in query.views:
            posed_body = query.belief.posed_body_at(view.time)
            parts = query.parts[view.camera.name]
            for cue in self._cues_in(view):
                if cue.stage is self.stage and (found := cue.measure(view, posed_body, parts, query.sigmas)):
                    yield found
