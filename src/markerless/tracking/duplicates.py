"""Nobody has two tracks: when two bodies are one person's, and which of them to keep."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from markerless.estimation.belief import Belief
from markerless.geometry.camera import Camera
from markerless.tracking.track import Track


@dataclass(frozen=True)
class _Parameters:
    """Chosen by trial on the rendered scenes and the two streets."""

    same_place_m: float = 0.17  # the mean distance between two bodies' joints
    same_rays_m: float = 0.11  # the same across one camera's view, at the nearer body


_P = _Parameters()


def coincide(one: Belief, other: Belief, camera: Camera | None) -> bool:
    """Whether two bodies are in one place. With the only `camera` that sees one of them, whether they look so there."""
    joints = np.array([one.posed_body.joints, other.posed_body.joints])
    if np.linalg.norm(joints[0] - joints[1], axis=1).mean() < _P.same_place_m:
        return True
    if not camera:
        return False
    rays = joints - camera.position
    ranges = np.linalg.norm(rays, axis=2, keepdims=True)
    directions = rays / ranges
    return bool(np.linalg.norm(directions[0] - directions[1], axis=1).mean() * ranges.mean(1).min() < _P.same_rays_m)


def only_camera(*tracks: Track) -> Camera | None:
    """The camera of any of these tracks that has just one."""
    return next((track.views[0].camera for track in tracks if len(track.views) == 1), None)


def redundant(tracks: Sequence[Track]) -> list[Track]:
    """Of each two tracks that coincide, the one with fewer views, or that is lost, or else the younger."""
    gone: list[Track] = []
    for elder, younger in combinations(tracks, 2):
        camera = only_camera(elder, younger)
        if elder in gone or younger in gone or not coincide(elder.belief, younger.belief, camera):
            continue
        ranks = [(len(track.views) > 1, not track.life.lost) for track in (elder, younger)]
        gone.append(elder if ranks[1] > ranks[0] else younger)
    return gone
