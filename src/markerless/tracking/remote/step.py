"""One frame set at a tracker with viewers. Whatever it wants of an image takes a round trip."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from markerless.body.limbs import LIMBS
from markerless.tracking.belief import Belief
from markerless.tracking.budget import best_views
from markerless.tracking.fit import Fit, look
from markerless.tracking.measurements import Evidence
from markerless.tracking.recovery import MARGIN, better_pose
from markerless.tracking.remote.exchange import Report
from markerless.tracking.remote.limbs import SharedScore
from markerless.tracking.remote.relay import RemoteTrack, Review
from markerless.tracking.runner import Runner
from markerless.tracking.sight import Sight
from markerless.tracking.step import REVIEW_VIEWS, Step
from markerless.tracking.track import Track
from markerless.vision.keypoints import Keypoints


class FusedStep(Step):
    """A step in which a fresh look takes a round trip to the viewers."""

    def _latest(self, track: Track) -> list[Evidence]:
        assert isinstance(track, RemoteTrack)
        return super()._latest(track) + track.hear_viewers()

    def _fresh_look(self, runner: Runner, track: Track, sights: Sequence[Sight]) -> list[Keypoints]:
        assert isinstance(track, RemoteTrack)
        time, local = self._frames.time, [sight for sight in sights if not isinstance(sight.frame, Report)]
        if review := track.review:
            if not review.is_over(time):
                return []
            track.review = None
            return review.views + super()._fresh_look(runner, track, local)
        if not track.doubt.alarmed(time):
            return []
        remote = best_views(track, [sight for sight in sights if sight not in local])
        reports = [sight.frame for sight in remote if isinstance(sight.frame, Report)]
        if not (reports := reports[: max(REVIEW_VIEWS - len(local), 0)]):
            return super()._fresh_look(runner, track, local)
        for report in reports:
            track.wish(report, urgent=True)
        track.review = Review(time, len(reports))
        return []

    def _mend_limbs(self, track: Track, fit: Fit, refit: Callable[[Belief], Fit]) -> Fit:
        """As `recovery.mend_limbs`, once viewers have sent their votes. Their contours follow a frame later."""
        assert isinstance(track, RemoteTrack)
        reports = [sight.frame for sight in fit.sights if isinstance(sight.frame, Report)]
        track.lost = []
        if not reports:
            return super()._mend_limbs(track, fit, refit)
        time, views = track.belief.time, [track.palette.emptiness(sight) for sight in fit.sights]
        local = [sight.frame for sight in fit.sights if track.palette.knows(sight)]
        findings = {report: report.findings[track.key] for report in reports if track.key in report.findings}
        track.doubt.see(views)
        for index in track.doubt.lost_limbs(time, np.max(views, axis=0)):
            voted = {report: found.votes[index] for report, found in findings.items() if index in found.votes}
            if len(voted) < min(len(findings), 2) or not (voted or local):
                track.lost.append(index)
                continue
            limb, figure = LIMBS[index], fit.belief.figure
            sights = look([*local, *voted], fit.belief, self._others(track), without=limb.parts)
            votes = {report.camera.name: each for report, each in voted.items()}
            score = SharedScore(limb, sights, track.palette, track.keypoints, figure.joints, votes)
            pose = better_pose(figure, limb, score, score.of(figure.joints) + MARGIN * math.sqrt(len(sights)))
            if pose is not None:
                track.reopen(pose, limb.coordinates)
                fit = refit(track.belief)
            track.doubt.searches[index].tried(time, helped=pose is not None)
        return fit
