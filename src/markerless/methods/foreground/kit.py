"""The starts, cues and searches that read the foreground, and the one foreground that they share."""

from collections.abc import Mapping, Sequence

from markerless.methods.chamfer.unit_search import UnitSearch
from markerless.methods.foreground.cues import Boundary, InnerEdges
from markerless.methods.foreground.silhouettes import Silhouettes
from markerless.methods.foreground.starts import AxisStart, HullStart
from markerless.methods.two_view.search import TwoViewSearch
from markerless.methods.two_view.t_pose import TPoseStart
from markerless.runtime import Array
from markerless.tracking.cues.protocols import ImageCue
from markerless.tracking.detection.newcomer import Initializer, ShapePriors
from markerless.tracking.search import Search

_STARTS = {"hull": HullStart, "axis": AxisStart, "t-pose": TPoseStart}


class ForegroundComponents:
    """Makes the parts that `method.py` names. `interval` is the seconds between looks for newcomers."""

    def __init__(
        self, cameras: Sequence[str], pictures: Mapping[str, Array], interval: float, builds: ShapePriors
    ) -> None:
        self.silhouettes = Silhouettes(pictures)
        self._cameras, self._interval, self._builds = cameras, interval, builds

    def start(self, name: str) -> Initializer:
        """One of the starts."""
        return _STARTS[name](self._cameras, self.silhouettes, self._interval, self._builds)

    def boundary(self) -> ImageCue:
        """The cue `silhouette`."""
        return Boundary(self.silhouettes.of)

    def inner_edges(self) -> ImageCue:
        """The cue `edges`."""
        return InnerEdges(self.silhouettes.of)

    def best_first(self) -> Search:
        """Gavrila's search."""
        return UnitSearch(self.silhouettes)

    def tritree(self) -> Search:
        """Huang and Chung's search."""
        return TwoViewSearch(self.silhouettes)
