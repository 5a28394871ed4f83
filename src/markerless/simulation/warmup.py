"""Running every kernel once on a tiny simulated scene, so that no real frame waits for the compiler."""

import numpy as np

from markerless.body.limbs import LIMBS
from markerless.geometry.camera import Rig
from markerless.methods.appearance.limb_patch import LimbPatch
from markerless.methods.catalog import method_of
from markerless.methods.walker.edge_maps import EdgeMaps
from markerless.networks.protocols import Network
from markerless.simulation.scenes import Actor, Scene, SimulatedNetwork, camera_at, empty_views, ring, t_posed, walking
from markerless.tracking.cropping import without_others
from markerless.tracking.detection.multiview import whole_image
from markerless.tracking.engine import Engine
from markerless.tracking.method import Inputs, Method
from markerless.tracking.model_view import ModelView
from markerless.tracking.recovery.limb_score import LimbScore
from markerless.tracking.settings import Settings
from markerless.vision.panorama import panorama_of

_FOREGROUND = method_of("axis", ("silhouette", "edges"), "best-first"), method_of("t-pose", (), "tritree")


def warm_up(method: Method, network: Network | None = None) -> None:
    """Compile the kernels that a method uses, or load them from the cache, and run the real network once."""
    if method.uses_foreground:
        _rehearse_foreground(method)
    if network or method.takes_one_camera:
        model_view = _rehearse_engine()
        frame, joints = model_view.frame, model_view.posed_body.joints
        if network:
            network.locate(frame, whole_image(frame, 0))
        if method.search == "patches":
            LimbPatch(frame, joints[0], joints[1], 0.05, 1.0).scores(frame, joints[:2], joints[1:3])
        if method.search == "phase":
            panorama_of([frame])
            EdgeMaps(frame.image, model_view.box, 1.0, 3.0).similarity(joints[:, :2], joints[:, :2], np.zeros((1, 2)))


def _rehearse_engine() -> ModelView:
    scene = Scene(ring(2, (200, 200)), [Actor(walking((0, 0.2), 0.0)), Actor(walking((0.7, 0.6), 0.0), clothes=1)])
    engine = Engine(
        method_of("keypoints", ("keypoints", "contours", "flow")),
        Settings(effort=16.0, threads=1),
        SimulatedNetwork(scene),
    )
    for frames in scene.frame_sets(2 / 30):
        engine.update(frames)
    frame, (track, *_) = frames.frames[0], engine.tracks
    # What a calm scene does not call for: the search for a limb, and a crop that holds two people.
    joints = track.belief.posed_body.joints
    LimbScore(LIMBS[0], track.views, track.color_model, track.health.keypoints, joints).of(joints)
    without_others(ModelView(frame, track.belief.posed_body, [track.belief.posed_body], without=LIMBS[2].parts))
    return track.views[0]


def _rehearse_foreground(method: Method) -> None:
    """A method with the network may have any of the foreground's cues, so those of all are run."""
    rig = Rig([camera_at("front", (4, 0, 1), (160, 160)), camera_at("side", (0, 4, 1), (160, 160))])
    scene, given = Scene(rig, [Actor(t_posed())]), Inputs(rig.names, None, empty_views(rig))
    for each in [method] if not method.uses_network else _FOREGROUND:
        engine = Engine(each, Settings(), None, given)
        for frames in scene.frame_sets(2 / 30):
            engine.update(frames)
        for track in engine.tracks:
            track.report()
