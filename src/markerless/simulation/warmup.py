"""Running every kernel once on a tiny simulated scene, so that no real frame waits for the compiler."""

from dataclasses import replace

import numpy as np

from markerless.body.limbs import LIMBS
from markerless.estimation.belief import Belief
from markerless.geometry.camera import Rig
from markerless.methods.catalog import PLUGINS, method_of
from markerless.methods.foreground.entries import starts_from_foreground
from markerless.methods.plugin import WarmupSample
from markerless.networks.protocols import Network
from markerless.simulation.depth import DepthSensor
from markerless.simulation.scenes import Actor, Scene, SimulatedNetwork, camera_at, empty_views, ring, t_posed, walking
from markerless.tracking.cropping import without_others
from markerless.tracking.cues.depth import SurfaceDepthCue
from markerless.tracking.cues.protocols import Query
from markerless.tracking.detection.depth_proposals import proposals
from markerless.tracking.detection.multiview import whole_image
from markerless.tracking.engine import Engine
from markerless.tracking.method import Inputs, Method
from markerless.tracking.model_view import PART_COUNT, ModelView
from markerless.tracking.recovery.limb_score import LimbScore
from markerless.tracking.settings import Settings


def warm_up(method: Method, network: Network | None = None) -> None:
    """Compile the kernels that a method uses, or load them from the cache, and run the real network once."""
    if starts_from_foreground(method):
        _track_foreground(method)
    if network or method.takes_one_camera:
        sample = _track_keypoints()
        if network:
            network.locate(sample.view.frame, whole_image(sample.view.frame, 0))
        for plugin in PLUGINS:
            if plugin.warm_up and plugin.serves(method):
                plugin.warm_up(sample)


def _track_keypoints() -> WarmupSample:
    """Track two people with the default method and a simulated network."""
    scene = Scene(ring(2, (200, 200)), [Actor(walking((0, 0.2), 0.0)), Actor(walking((0.7, 0.6), 0.0), clothes=1)])
    engine = Engine(
        method_of("keypoints", ("keypoints", "contours", "flow")),
        Settings(effort=16.0, threads=1),
        SimulatedNetwork(scene),
    )
    for frames in scene.frame_sets(2 / 30):
        engine.update(frames)
    frame = frames.frames[0]
    track = engine.tracks[0]
    # What a calm scene does not call for: the search for a limb, and a crop that holds two people.
    joints = track.belief.posed_body.joints
    LimbScore(LIMBS[0], track.views, track.color_model, track.health.keypoints, joints).of(joints)
    without_others(ModelView(frame, track.belief.posed_body, [track.belief.posed_body], without=LIMBS[2].parts))
    view = track.views[0]
    _sense_depth(scene, track.belief)
    return WarmupSample(view, empty_views(scene.rig)[view.camera.name])


def _sense_depth(scene: Scene, belief: Belief) -> None:
    """Measure a body against a depth image, and look for others in it."""
    frame = DepthSensor(scene).frame(next(iter(scene.rig)), belief.time)
    view = ModelView(frame, belief.posed_body)
    query = Query(belief, belief, [view], {}, np.zeros(PART_COUNT))
    for planes in SurfaceDepthCue().measure(query):
        planes.linearize(belief)
    proposals(frame, [view])
    _ = view.depth_residuals


def _track_foreground(method: Method) -> None:
    """Track one person without the network. Arms held out before two cameras at a right angle suit every start."""
    rig = Rig([camera_at("front", (4, 0, 1), (160, 160)), camera_at("side", (0, 4, 1), (160, 160))])
    scene = Scene(rig, [Actor(t_posed())])
    without_network = replace(method, cues=tuple(cue for cue in method.cues if cue != "keypoints"))
    engine = Engine(without_network, Settings(), None, Inputs(rig.names, None, empty_views(rig)))
    for frames in scene.frame_sets(2 / 30):
        engine.update(frames)
    for track in engine.tracks:
        track.report()
