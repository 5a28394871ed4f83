"""Running every kernel once on a tiny simulated scene, so that no real frame waits for the compiler."""

from markerless.body.limbs import LIMBS
from markerless.rendering.simulation import Actor, Scene, SimulatedNetwork, ring, walking
from markerless.tracking.cues.keypoints import alone
from markerless.tracking.engine import Engine
from markerless.tracking.limb_score import LimbScore
from markerless.tracking.method import Method
from markerless.tracking.settings import Settings
from markerless.tracking.sight import Sight
from markerless.tracking.start.keypoints import whole_image
from markerless.vision.keypoints import Network


def rehearse(network: Network) -> None:
    """Compile the kernels, or load them from the cache, and run the real network once."""
    scene = Scene(ring(2, (200, 200)), [Actor(walking((0, 0.2), 0.0)), Actor(walking((0.7, 0.6), 0.0), clothes=1)])
    engine = Engine(
        Method("keypoints", ("keypoints", "contours", "flow")),
        Settings(effort=16.0, threads=1),
        SimulatedNetwork(scene),
    )
    for frames in scene.frame_sets(2 / 30):
        engine.update(frames)
    frame, (track, *_) = frames.frames[0], engine.tracks
    # What a calm scene does not call for: the search for a limb, and a crop that holds two people.
    joints = track.belief.figure.joints
    LimbScore(LIMBS[0], track.sights, track.palette, track.keypoints, joints).of(joints)
    alone(Sight(frame, track.belief.figure, [track.belief.figure], without=LIMBS[2].parts))
    network.locate(frame, whole_image(frame, 0))
