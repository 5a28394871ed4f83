"""Runs the networks on worker threads, beside the filter."""

from collections.abc import Callable, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

from markerless.networks.adapter import KeypointAdapter, crop_for
from markerless.networks.keypoints import Crop, Keypoints
from markerless.networks.protocols import Network
from markerless.vision.frames import Frame

_Result = TypeVar("_Result")


def _started(threads: ThreadPoolExecutor | None, work: Callable[[], _Result]) -> Future[_Result]:
    if threads:
        return threads.submit(work)
    done: Future[_Result] = Future()
    done.set_result(work())
    return done


class InferencePool:
    """The networks and their threads. With no workers they run in the caller's thread."""

    def __init__(self, network: Network, workers: int) -> None:
        self._detector = network
        self._keypoints = KeypointAdapter(network)
        self._threads = ThreadPoolExecutor(workers, "markerless-network") if workers else None
        self._side_thread = ThreadPoolExecutor(1, "markerless-search") if workers else None
        self._side_pool = InferencePool(network, 0) if workers else self
        self._runs = 0

    @property
    def runs(self) -> int:
        """How often either network was run."""
        return self._runs + (self._side_pool.runs if self._side_thread else 0)

    def _submit(self, work: Callable[[], _Result]) -> Future[_Result]:
        self._runs += 1
        return _started(self._threads, work)

    def aside(self, work: Callable[["InferencePool"], _Result]) -> Future[_Result]:
        """Start work of several runs in a row on a thread of its own. It must use the pool that it is given."""
        return _started(self._side_thread, lambda: work(self._side_pool))

    def _detect(self, frame: Frame, region: Crop) -> list[tuple[Crop, float]]:
        return [(crop_for(found, region.angle), found.score) for found in self._detector.detect(frame, region)]

    def detect_scored(self, frame: Frame, region: Crop) -> Future[list[tuple[Crop, float]]]:
        """Start the detector. It gives a crop and a score for each person, the surest first."""
        return self._submit(lambda: self._detect(frame, region))

    def detect(self, frame: Frame, region: Crop) -> Future[list[Crop]]:
        """As `detect_scored`, without the scores."""
        return self._submit(lambda: [crop for crop, _ in self._detect(frame, region)])

    def locate(self, frame: Frame, crop: Crop, *, mask: bool = False) -> Future[Keypoints]:
        """Start the keypoint network."""
        return self._submit(lambda: self._keypoints.locate(frame, crop, mask=mask))

    def locate_all(self, crops: Iterable[tuple[Frame, Crop]], *, mask: bool = False) -> list[Keypoints]:
        """Run the keypoint network on several crops at once, and wait."""
        started = [self.locate(frame, crop, mask=mask) for frame, crop in crops]
        return [future.result() for future in started]

    def close(self) -> None:
        """End the threads."""
        for threads in filter(None, (self._threads, self._side_thread)):
            threads.shutdown(cancel_futures=True)
