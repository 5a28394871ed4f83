"""The trust in contours and flow, and the fit at low rates, against simulated truth."""

from dataclasses import replace

import numpy as np
from support import engine_on, follow, joint_errors

from markerless.body import dimensions, sites, skeleton
from markerless.body.kinematics import PosedBody
from markerless.body.limbs import JOINT, LIMBS
from markerless.networks.adapter import KeypointAdapter
from markerless.simulation.scenes import Actor, Scene, SimulatedNetwork, ring, walking
from markerless.tracking.color_model import ColorModel
from markerless.tracking.cropping import crop_of
from markerless.tracking.cues.trust import CueTrust
from markerless.tracking.model_view import ModelView
from markerless.tracking.recovery.limb_score import LimbScore
from markerless.tracking.recovery.triangulated import limbs_at_keypoints

SCENE = Scene(ring(3), [Actor(walking())])
TRUE = SCENE.truth(0.0)[0]
FRAMES = [SCENE.frame(camera, 0.0) for camera in SCENE.rig]
FOREARM = sites.PART["left_forearm"]


def changed(posed_body, **angles):
    pose = posed_body.pose.copy()
    pose[[skeleton.COORDINATE[name] for name in angles]] = list(angles.values())
    return PosedBody(pose, posed_body.shape)


def keypoints_in(frame):
    found = KeypointAdapter(SimulatedNetwork(SCENE, noise=0.005)).locate(frame, crop_of(ModelView(frame, TRUE)))
    return replace(found, confidence=np.ones_like(found.confidence))


def test_a_part_that_the_keypoints_put_elsewhere_loses_its_vote_and_regains_it():
    trust = CueTrust()
    for frame in FRAMES:
        trust.observe(keypoints_in(frame), ModelView(frame, changed(TRUE, left_elbow_flexion=1.8)))
    assert trust.parts[FOREARM] < 0.05
    assert np.delete(trust.parts, [FOREARM, sites.PART["left_hand"]]).min() > 0.9
    for frame in FRAMES:
        trust.observe(keypoints_in(frame), ModelView(replace(frame, time=1.0), TRUE))
    assert trust.parts.min() > 0.9


def test_one_camera_alone_accuses_no_part():
    trust = CueTrust()
    for frame in FRAMES * 3:
        found = keypoints_in(frame)
        if frame is FRAMES[0]:
            found.pixels[JOINT["left_wrist"]] += 40
        trust.observe(found, ModelView(frame, TRUE))
    assert trust.parts[FOREARM] > 0.9


def test_a_straight_arm_with_the_wrong_twist_starts_at_its_keypoints():
    true = changed(TRUE, left_elbow_flexion=1.2)
    stuck = changed(TRUE, left_elbow_flexion=0.0, left_shoulder_internal_rotation=2.2)
    views = [keypoints_in(frame) for frame in FRAMES]
    for view in views:
        view.pixels[: len(true.joints)] = view.frame.camera.project(true.joints)
    started = PosedBody(limbs_at_keypoints(stuck, views, 0.06), stuck.shape)
    assert np.linalg.norm(stuck.joints - true.joints, axis=1).max() > 0.2
    assert np.linalg.norm(started.joints - true.joints, axis=1).max() < 0.01


def test_at_10_hz_a_punch_is_followed_in_the_frame_that_shows_it():
    def punching(time):
        pose = walking()(time)
        pose[LIMBS[0].coordinates][:4] = (1.5, 0.6, 0.0, 0.3) if round(10 * time) % 4 > 1 else (0.2, 0.0, 0.0, 2.0)
        return pose

    scene = Scene(SCENE.rig, [Actor(punching)])
    steps = follow(engine_on(scene), scene.frame_sets(1.0, 10))
    assert max(joint_errors(body, scene.truth(time)[0]).max() for time, (body,) in steps[2:]) < 0.1


def test_a_shank_that_no_view_shows_is_not_put_inside_the_thigh():
    leg = LIMBS[2]
    folded = changed(TRUE, left_knee_flexion=2.7)
    score = LimbScore(leg, [], ColorModel(), {}, TRUE.joints)
    assert score.of(folded.joints) < score.of(TRUE.joints) - 10


def test_a_hand_is_no_longer_than_an_open_one():
    shape = dimensions.TYPICAL.copy()
    shape[dimensions.INDEX["hand"]] = 0.25
    assert dimensions.plausible(shape)[dimensions.INDEX["hand"]] < 0.115 * dimensions.height(shape)
