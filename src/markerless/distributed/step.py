"""One frame set at a tracker with viewers. Whatever it wants of an image takes a round trip."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from markerless.body.limbs import LIMBS
from markerless.distributed.exchange import Report
from markerless.distributed.limbs import SharedScore
from markerless.distributed.relay import RemoteTrack, Review
from markerless.estimation.belief import Belief
from markerless.estimation.measurements import Evidence
from markerless.networks.keypoints import Keypoints
from markerless.networks.pool import InferencePool
from markerless.tracking.fit import Fit, look
from markerless.tracking.model_view import ModelView
from markerless.tracking.recovery.reinitialize import MARGIN, better_pose
from markerless.tracking.scheduling import best_views
from markerless.tracking.step import REVIEW_VIEWS, Step
from markerless.tracking.track import Track


class FusedStep(Step):
    """A step in which a fresh look takes a round trip to the viewers."""

    def _latest(self, track: Track) -> list[Evidence]:
        assert isinstance(track, RemoteTrack)
        return super()._latest(track) + track.hear_viewers()

    def _fresh_look(self, pool: InferencePool, track: Track, model_views: Sequence[ModelView]) -> list[Keypoints]:
        assert isinstance(track, RemoteTrack)
        time, local = (
            self._frames.time,
            [model_view for model_view in model_views if not isinstance(model_view.frame, Report)],
        )
        if review := track.review:
            if not review.is_over(time):
                return []
            track.review = None
            return review.views + super()._fresh_look(pool, track, local)
        if not track.doubt.alarmed(time):
            return []
        remote = best_views(track, [model_view for model_view in model_views if model_view not in local])
        reports = [model_view.frame for model_view in remote if isinstance(model_view.frame, Report)]
        if not (reports := reports[: max(REVIEW_VIEWS - len(local), 0)]):
            return super()._fresh_look(pool, track, local)
        for report in reports:
            track.wish(report, urgent=True)
        track.review = Review(time, len(reports))
        return []

    def _mend_limbs(self, track: Track, fit: Fit, refit: Callable[[Belief], Fit]) -> Fit:
        """As `recovery.recover_limbs`, once viewers have sent their votes. Their contours follow a frame later."""
        assert isinstance(track, RemoteTrack)
        reports = [model_view.frame for model_view in fit.model_views if isinstance(model_view.frame, Report)]
        track.lost = []
        if not reports:
            return super()._mend_limbs(track, fit, refit)
        time, views = track.belief.time, [track.color_model.emptiness(model_view) for model_view in fit.model_views]
        local = [model_view.frame for model_view in fit.model_views if track.color_model.knows(model_view)]
        findings = {report: report.findings[track.key] for report in reports if track.key in report.findings}
        track.doubt.see(views)
        for index in track.doubt.lost_limbs(time, np.max(views, axis=0)):
            voted = {report: found.votes[index] for report, found in findings.items() if index in found.votes}
            if len(voted) < min(len(findings), 2) or not (voted or local):
                track.lost.append(index)
                continue
            limb, posed_body = LIMBS[index], fit.belief.posed_body
            model_views = look([*local, *voted], fit.belief, self._others(track), without=limb.parts)
            votes = {report.camera.name: each for report, each in voted.items()}
            score = SharedScore(limb, model_views, track.color_model, track.keypoints, posed_body.joints, votes)
            pose = better_pose(
                posed_body, limb, score, score.of(posed_body.joints) + MARGIN * math.sqrt(len(model_views))
            )
            if pose is not None:
                track.reopen(pose, limb.coordinates)
                fit = refit(track.belief)
            track.doubt.searches[index].tried(time, helped=pose is not None)
        return fit
