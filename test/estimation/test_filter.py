from dataclasses import replace

import numpy as np
import pytest
from filterpy.kalman import KalmanFilter

from markerless.body import dimensions, sites, skeleton
from markerless.body.kinematics import COLUMNS, PosedBody, advance, step_between
from markerless.estimation import filter as kalman
from markerless.estimation.belief import POSE, SIZE, VELOCITY, Belief
from markerless.estimation.measurements import ImagePoints, JointConstraints
from markerless.simulation.scenes import ring, walking

CAMERA, COUNT = ring(2)["cam01"], len(sites.JOINTS)
CALM = np.ones(skeleton.POSE_SIZE)


def prediction():
    start = kalman.initial(0.0, walking()(0.3), *dimensions.prior(1.0, 0.03))
    return kalman.predict(Belief(0.0, start.mean, 0.01 * start.covariance), 0.03, CALM, 0.0)


def joints_seen(pixels, time=0.03, since=None):
    whitening = np.tile(np.eye(2) / 2, (COUNT, 1, 1))
    return ImagePoints(
        CAMERA, time, np.arange(COUNT), np.zeros((COUNT, 3)), pixels, whitening, np.ones(COUNT), np.zeros(COUNT), since
    )


@pytest.mark.parametrize("kind", ["at the set's time", "late camera", "motion"])
def test_an_update_is_filterpys(kind):
    predicted, time = prediction(), 0.04 if kind == "late camera" else 0.03

    def pixels_at(step):
        belief = Belief(0.03, advance(predicted.mean, step), predicted.covariance)
        if kind == "motion":
            return CAMERA.project(
                PosedBody(
                    advance(predicted.posed_body.pose, 0.03 * belief.mean[VELOCITY]), predicted.posed_body.shape
                ).joints
            )
        return CAMERA.project(belief.posed_body_at(time).joints)

    noise = np.random.default_rng(0).normal(0, 0.002, (COUNT, 2))  # so small that every robust weight is one
    update = kalman.Update(predicted, elapsed=0.0)
    update.step(
        [
            joints_seen(
                pixels_at(np.zeros(SIZE)) + noise, time, (predicted.posed_body, 0.0) if kind == "motion" else None
            )
        ]
    )
    ours = update.finish()

    theirs = KalmanFilter(SIZE, 2 * COUNT)
    jacobian = np.column_stack([(pixels_at(step) - pixels_at(-step)).ravel() / 2e-6 for step in 1e-6 * np.eye(SIZE)])
    theirs.x = np.zeros(SIZE)
    theirs.P = predicted.covariance.copy()
    theirs.update(noise.ravel(), R=4 * np.eye(2 * COUNT), H=jacobian)
    assert step_between(predicted.mean, ours.mean) == pytest.approx(theirs.x.ravel(), rel=1e-3, abs=1e-8)
    assert ours.covariance == pytest.approx(theirs.P, rel=1e-3, abs=1e-6)


@pytest.mark.parametrize("of_velocity", [False, True])
def test_joint_constraints_against_finite_differences(of_velocity):
    belief, random = prediction(), np.random.default_rng(0)
    found = JointConstraints(
        0.03, random.normal(size=(4, COUNT, 3)), np.zeros(4), np.full(4, 0.5), np.ones(4), of_velocity
    )
    step = 1e-6 * random.normal(size=SIZE)
    nudged = Belief(0.03, advance(belief.mean, step), belief.covariance)
    before, after = found.linearize(belief), found.linearize(nudged)
    change = before.jacobian @ (step[VELOCITY] if of_velocity else step[:COLUMNS])
    assert before.residuals - after.residuals == pytest.approx(change, rel=1e-3)
    assert (before.direct, before.lead) == ((0, 1) if of_velocity else (1, 0))


def test_the_previous_pose_is_the_pose_less_the_velocity():
    belief = prediction()
    belief.mean[VELOCITY] = np.random.default_rng(0).normal(0, 1, skeleton.POSE_SIZE)
    later = kalman.predict(belief, 0.08, CALM, 0.0)
    assert later.posed_body_at(0.03).joints == pytest.approx(belief.posed_body.joints)
    assert (later.joint_sigmas > belief.joint_sigmas).all()


def test_one_wild_measurement_moves_little():
    predicted = prediction()
    pixels = CAMERA.project(predicted.posed_body.joints).copy()
    pixels[2] += 150
    assert kalman.Update(predicted, 0.0).step([joints_seen(pixels)]) < 0.003


def test_a_knee_does_not_bend_backwards():
    belief = kalman.initial(0.03, walking()(0.0), *dimensions.prior(1.0, 0.03))
    wrong, knee = belief.mean[POSE].copy(), skeleton.COORDINATE["left_knee_flexion"]
    wrong[knee] = -0.4
    update = kalman.Update(belief, 0.0)
    joints = PosedBody(wrong, dimensions.TYPICAL).joints
    seen = [
        replace(joints_seen(c.project(joints).copy()), camera=c, gate_variances=np.full(COUNT, 1e4)) for c in ring(3)
    ]
    for _ in range(8):
        update.step(seen, 1.0)
    assert skeleton.LOWER[knee - 6] <= update.belief.mean[knee] < 0.1
    assert np.linalg.eigvalsh(update.finish().covariance[:COLUMNS, :COLUMNS]).min() > 0
