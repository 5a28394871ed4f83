"""Running every kernel once on a tiny simulated scene, so that no real frame waits for the compiler."""

import numpy as np

from markerless.body.limbs import LIMBS
from markerless.geometry.camera import Rig
from markerless.rendering.simulation import (
    Actor,
    Scene,
    SimulatedNetwork,
    camera_at,
    empty_views,
    ring,
    t_posed,
    walking,
)
from markerless.tracking.cues.keypoints import alone
from markerless.tracking.engine import Engine
from markerless.tracking.limb_score import LimbScore
from markerless.tracking.method import Given, Method
from markerless.tracking.settings import Settings
from markerless.tracking.sight import Sight
from markerless.tracking.start.keypoints import whole_image
from markerless.vision.edge_maps import EdgeMaps
from markerless.vision.keypoints import Network
from markerless.vision.limb_patch import LimbPatch
from markerless.vision.panorama import panorama_of

_FOREGROUND = Method("axis", ("silhouette", "edges"), "best-first"), Method("t-pose", (), "tritree")


def rehearse(method: Method, network: Network | None = None) -> None:
    """Compile the kernels that a method uses, or load them from the cache, and run the real network once."""
    if method.uses_foreground:
        _rehearse_foreground(method)
    if network or method.takes_one_camera:
        sight = _rehearse_engine()
        frame, joints = sight.frame, sight.figure.joints
        if network:
            network.locate(frame, whole_image(frame, 0))
        if method.search == "patches":
            LimbPatch(frame, joints[0], joints[1], 0.05, 1.0).scores(frame, joints[:2], joints[1:3])
        if method.search == "phase":
            panorama_of([frame])
            EdgeMaps(frame.image, sight.box, 1.0, 3.0).similarity(joints[:, :2], joints[:, :2], np.zeros((1, 2)))


def _rehearse_engine() -> Sight:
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
    return track.sights[0]


def _rehearse_foreground(method: Method) -> None:
    """A method with the network may have any of the foreground's cues, so those of all are run."""
    rig = Rig([camera_at("front", (4, 0, 1), (160, 160)), camera_at("side", (0, 4, 1), (160, 160))])
    scene, given = Scene(rig, [Actor(t_posed())]), Given(rig.names, None, empty_views(rig))
    for each in [method] if not method.uses_network else _FOREGROUND:
        engine = Engine(each, Settings(), None, given)
        for frames in scene.frame_sets(2 / 30):
            engine.update(frames)
        for track in engine.tracks:
            track.report()
