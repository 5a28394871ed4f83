"""Running every kernel once on a tiny simulated scene, so that no real frame waits for the compiler."""

from markerless.rendering.simulation import Actor, Scene, SimulatedNetwork, ring, walking
from markerless.tracking.engine import Engine
from markerless.tracking.method import IMAGE_CUES, Method
from markerless.tracking.settings import Settings
from markerless.tracking.start.keypoints import whole_image
from markerless.vision.keypoints import Network


def rehearse(network: Network) -> None:
    """Compile the kernels, or load them from the cache, and run the real network once."""
    scene = Scene(ring(2, (200, 200)), [Actor(walking((0, 0.2), 0.0)), Actor(walking((0.7, 0.6), 0.0), clothes=1)])
    engine = Engine(
        Method("keypoints", ("keypoints", *IMAGE_CUES)), Settings(effort=16.0, threads=1), SimulatedNetwork(scene)
    )
    for frames in scene.frame_sets(2 / 30):
        engine.update(frames)
    frame = frames.frames[0]
    network.locate(frame, whole_image(frame, 0))
