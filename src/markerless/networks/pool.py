"""Runs the network on worker threads, beside the filter, and counts the runs."""

from collections.abc import Callable, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

from markerless.networks.keypoints import Crop, Keypoints, Network
from markerless.vision.frames import Frame

_Result = TypeVar("_Result")


class InferencePool:
    """A network and its threads. With no workers it runs in the caller's thread.

    Attributes:
        runs: How often either model was run.
    """

    def __init__(self, network: Network, workers: int) -> None:
        self._network = network
        self._pool = ThreadPoolExecutor(workers, "markerless-network") if workers else None
        self.runs = 0

    def _submit(self, work: Callable[[], _Result]) -> Future[_Result]:
        self.runs += 1
        if self._pool:
            return self._pool.submit(work)
        done: Future[_Result] = Future()
        done.set_result(work())
        return done

    def detect(self, frame: Frame, region: Crop) -> Future[list[Crop]]:
        """Start the detector."""
        return self._submit(lambda: self._network.detect(frame, region))

    def locate(self, frame: Frame, crop: Crop, *, mask: bool = False) -> Future[Keypoints]:
        """Start the landmark model."""
        return self._submit(lambda: self._network.locate(frame, crop, mask=mask))

    def locate_all(self, crops: Iterable[tuple[Frame, Crop]], *, mask: bool = False) -> list[Keypoints]:
        """Run the landmark model on several crops at once, and wait."""
        started = [self.locate(frame, crop, mask=mask) for frame, crop in crops]
        return [future.result() for future in started]

    def close(self) -> None:
        """End the threads."""
        if self._pool:
            self._pool.shutdown(cancel_futures=True)
