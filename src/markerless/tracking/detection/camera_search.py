"""The search for people in one camera: proposals of where somebody may be, and the tentative people that they become.

Proposals come from the user's own detector, from where hidden people should reappear, from what stands on the floor
in depth, from what changed, and from the detector on tiles. Each is verified by the keypoint network, at once or over
a few frames.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from markerless.estimation.belief import Belief
from markerless.networks.adapter import crop_for
from markerless.networks.keypoints import Crop, crop_around
from markerless.networks.pool import InferencePool
from markerless.networks.protocols import Detection
from markerless.runtime import Array
from markerless.tracking.detection.change import ChangeDetector
from markerless.tracking.detection.depth_proposals import is_flat, proposals
from markerless.tracking.detection.known import KnownPeople
from markerless.tracking.detection.multiview import whole_image
from markerless.tracking.detection.newcomer import Expectations
from markerless.tracking.detection.tiles import TilePyramid
from markerless.tracking.detection.verification import Verified, renewed, verify
from markerless.tracking.recovery.health import Backoff
from markerless.vision.frames import Frame


@dataclass(frozen=True)
class _Parameters:
    """Chosen by trial on the two streets, COCO's photos and the robot's scenes. Budgets are for all cameras."""

    # The first sweep goes by so many tiles in each frame set while it is in a hurry, and else at this rate.
    sweep_tiles: int = 12
    sweep_hz: float = 15.0
    # Where nothing moves, an answer can wait for an idle core: that of a tile, and that of a verification.
    routine_delay_s: float = 0.09
    still_delay_s: float = 0.19
    change_tiles_hz: float = 40.0
    most_tiles: int = 8  # in one frame
    most_verified: int = 4  # in one frame; twice as many during the sweep
    largest_crop: float = 2.5  # in sides of its tile; a coarser tile sees a larger person better
    changed_boxes: int = 2  # of one difference
    changed_box_wait_s: tuple[float, float] = (0.09, 0.6)  # the shortest and the longest, while they lead to nobody
    hidden_interval_s: float = 0.09
    depth_interval_s: float = 0.19
    depth_boxes: int = 4  # of one depth image, the nearest
    hidden_covered: float = 0.5  # the share of a hidden person behind others, from which they are not looked for
    # Two crops are of the same place within this distance in sides, and this ratio of sides.
    same_place: float = 0.1
    same_size: float = 1.5
    # A place that gave nobody is left alone for a time that doubles.
    first_wait_s: float = 0.12
    longest_wait_s: float = 8.0
    longest_moving_wait_s: float = 0.5
    most_places: int = 128
    stale_s: float = 0.35  # a proposal that had no turn by then is dropped
    # Log odds beside those of `verify`.
    moving_odds: float = 1.5
    followed_odds: float = 0.4  # for each further look at something that moves
    # These two count for less from a camera that travels so far between two pictures, as parallax looks like motion.
    travelling_share: float = 0.5
    travelling_m: float = 0.01
    expected_odds: float = 1.5  # where a hidden person should be
    solid_odds: float = 1.5  # where depth shows a head over a body
    users_odds: float = 5.0  # times the score of the user's detector
    # What moves and is this near to the threshold stays tentative, for so many looks at this interval.
    tentative_odds: float = 2.0
    tentative_looks: int = 6
    tentative_interval_s: float = 0.06


_P = _Parameters()


class SearchEffort(NamedTuple):
    """What one camera may spend.

    Attributes:
        interval: The seconds between its routine looks.
        share: Its share of the other budgets.
        least_odds: The log odds from which somebody is passed on.
        hurry: Whether the first sweep may hold up the frame sets.
    """

    interval: float
    share: float
    least_odds: float
    hurry: bool = True


class _Look(NamedTuple):
    """A run of the detector. Its answer is taken at a set time, so that results do not depend on the threads."""

    due: float
    region: Crop
    detected: Future[list[tuple[Crop, float]]]


@dataclass(eq=False)
class _Place:
    """Where somebody may be. It is examined while it has a `priority`, and remembers how that went."""

    crop: Crop
    proposed_at: float
    priority: float | None
    bonus: float
    examined_at: float = -math.inf
    wait: float = 0.0
    looks: int = 0
    odds_sum: float = 0.0


class _Examination(NamedTuple):
    """A verification that runs beside the frame sets."""

    due: float
    place: _Place
    found: Future[Verified | None]


def _same_place(one: Crop, other: Crop) -> bool:
    near = math.dist(one.center, other.center) < _P.same_place * max(one.side, other.side)
    return near and 1 / _P.same_size < one.side / other.side < _P.same_size


def _box(crop: Crop) -> Array:
    return Detection.in_crop(crop, 1.0).box


class CameraSearch:
    """For each frame, call `plan` and then `strangers`. The camera's size must not change.

    Its first routine look comes early by `phase` of their interval, so that cameras can take turns.

    Attributes:
        tiles_searched: How many tiles the detector was run on.
        pictures_refused: How often depth showed somebody to be flat, as on a poster or a screen.
    """

    def __init__(self, pool: InferencePool, frame: Frame, phase: float = 0.0) -> None:
        self._pool = pool
        self._tiles = TilePyramid(frame.camera)
        self._change = ChangeDetector()
        self._changed_boxes = Backoff(*_P.changed_box_wait_s)
        self._places: list[_Place] = []
        self._pending: list[_Look] = []
        self._examining: _Examination | None = None
        self._quarter_turns = 0  # from the calibration's up to that of the people in the picture
        self._time = frame.time
        self._routine_credit = phase
        self._hidden_at = -math.inf
        self._depth_at = -math.inf
        self._credit = 0.0
        self.tiles_searched = 0
        self.pictures_refused = 0

    def plan(self, frame: Frame, known: Sequence[Belief], expected: Expectations, effort: SearchEffort) -> None:
        """Gather this frame's proposals, and start the detector."""
        time = frame.time
        up_angle = self._upright(frame)
        for *box, score in () if frame.detections is None else frame.detections:
            bonus = _P.users_odds * min(max(score, 0.0), 1.0)
            self._propose(time, crop_for(Detection(np.array(box)), up_angle), 2.0, bonus, urgent=True)
        if expected.hidden and time - self._hidden_at >= _P.hidden_interval_s:
            self._hidden_at = time
            self._propose_hidden(frame, KnownPeople(frame.camera, known), expected.hidden)
        if frame.depth and time - self._depth_at >= _P.depth_interval_s:
            self._depth_at = time
            views = [view for person in expected.views for view in person if view.camera.name == frame.camera.name]
            for box in proposals(frame, views, expected.floor)[: _P.depth_boxes]:
                self._propose(time, crop_for(Detection(box), up_angle), 0.8, _P.solid_odds)
        if self._change.due(time):
            self._change.update(frame, KnownPeople(frame.camera, known))
            self._tiles.accrue(frame.camera, self._change)
            if self._changed_boxes.due(time) and len(boxes := self._change.boxes()[: _P.changed_boxes]):
                self._changed_boxes.tried(time, helped=False)
                for box in boxes:
                    self._propose(time, crop_for(Detection(box), up_angle), 0.7)
        pressing, routine = self._next_tiles(time, effort, anyone=bool(known))
        for tile in (*pressing, *routine):
            region = self._tiles.region(tile, up_angle)
            due = time + _P.routine_delay_s * (tile in routine)
            self._pending.append(_Look(due, region, self._pool.detect_scored(frame, region)))
            self.tiles_searched += 1

    def _next_tiles(self, time: float, effort: SearchEffort, *, anyone: bool) -> tuple[list[int], list[int]]:
        """The tiles whose answer is wanted soon, and those of routine looks."""
        elapsed = time - self._time
        self._time = time
        self._credit = min(self._credit + elapsed * _P.change_tiles_hz * effort.share, _P.most_tiles)
        if self._tiles.sweeping and effort.hurry:
            return self._tiles.sweep(math.ceil(_P.sweep_tiles * effort.share), turned=not anyone), []
        changed = self._tiles.most_changed(int(self._credit))
        self._credit -= len(changed)
        interval = 1 / (_P.sweep_hz * effort.share) if self._tiles.sweeping else effort.interval
        self._routine_credit += elapsed / interval if interval else 1.0
        if self._routine_credit < 1:
            return changed, []
        self._routine_credit %= 1
        return changed, self._tiles.sweep(1, turned=not anyone) or self._tiles.longest_waiting(1)

    def _propose_hidden(self, frame: Frame, known: KnownPeople, hidden: Sequence[Array]) -> None:
        for points in hidden:
            pixels = frame.camera.project(points)
            inside = frame.camera.contains(pixels)
            clear = inside.mean() > 0.5 and known.cover(pixels[inside]).mean() < _P.hidden_covered
            if clear and (crop := crop_around(pixels, 1.0)):
                self._propose(frame.time, crop, 1.0, _P.expected_odds, urgent=True)

    def _propose(self, time: float, crop: Crop, priority: float, bonus: float = 0.0, *, urgent: bool = False) -> None:
        """Queue a place. One that lately gave nobody waits, but not long if it is `urgent` or moves."""
        place = next((each for each in self._places if _same_place(each.crop, crop)), None)
        if not place:
            self._places.append(_Place(crop, time, priority, bonus))
            return
        urgent = urgent or self._change.moves(_box(crop))
        if time - place.examined_at < min(place.wait, _P.longest_moving_wait_s if urgent else math.inf):
            return
        if place.priority is None:
            place.bonus = 0.0
        if place.priority is None or priority > place.priority:
            place.crop = crop
            place.priority = priority
        place.proposed_at = time
        place.bonus = max(place.bonus, bonus)

    def strangers(
        self, frame: Frame, known: Callable[[], Sequence[Belief]], effort: SearchEffort, *, wait: bool
    ) -> Iterator[Verified]:
        """The people in a frame who are not `known` by then. Without `wait`, this frame's tiles count later."""
        time = frame.time
        answered = [look for look in self._pending if wait or look.due < time]
        self._pending = [look for look in self._pending if not wait and look.due >= time]
        for _, region, detected in answered:
            for crop, score in detected.result():
                if crop.side < _P.largest_crop * region.side or region.side >= max(frame.camera.size):
                    self._propose(time, crop, score)
        for place, found in self._examined(frame, known, effort, wait=wait):
            if found and is_flat(frame, found.keypoints):
                self.pictures_refused += 1
                found = None
            stranger = self._judge(place, time, found, effort.least_odds)
            beliefs = known()
            if stranger and stranger.keypoints.frame is not frame:
                stranger = renewed(self._pool, stranger, frame, KnownPeople(frame.camera, beliefs))
            if stranger:
                yield stranger
                if any(belief not in beliefs for belief in known()):
                    self._learn(frame, stranger.keypoints.next_crop, first_person=not beliefs)

    def _examined(
        self, frame: Frame, known: Callable[[], Sequence[Belief]], effort: SearchEffort, *, wait: bool
    ) -> Iterator[tuple[_Place, Verified | None]]:
        """The places that are verified by now. Those of a still thing, such as a poster, hold up no frame set."""
        if (earlier := self._examining) and (wait or earlier.due < frame.time):
            self._examining = None
            yield earlier.place, earlier.found.result()
        places = self._due_places(frame, known())
        hurried = self._tiles.sweeping and effort.hurry
        still = [each for each in places if not (wait or hurried or each.bonus or self._change.moves(_box(each.crop)))]
        for place in still:
            place.proposed_at = frame.time  # it does not grow stale while it waits for its turn
        if still and not self._examining:
            crop = still[0].crop
            context = KnownPeople(frame.camera, known()), self._upright(frame)
            found = self._pool.aside(lambda pool: verify(pool, frame, pool.locate(frame, crop).result(), *context))
            self._examining = _Examination(frame.time + _P.still_delay_s, still[0], found)
        most = _P.most_verified * (2 if hurried else 1)
        pressing = [place for place in places if place not in still][:most]
        rough = {place: self._pool.locate(frame, place.crop) for place in pressing}
        for place, first in rough.items():
            people = KnownPeople(frame.camera, known())
            yield place, verify(self._pool, frame, first.result(), people, self._upright(frame))

    def _upright(self, frame: Frame) -> float:
        """The angle of a crop in which people stand upright."""
        return whole_image(frame, self._quarter_turns).angle

    def _due_places(self, frame: Frame, known: Sequence[Belief]) -> list[_Place]:
        time = frame.time
        kept = [place for place in self._places if time - place.proposed_at < 2 * _P.longest_wait_s]
        self._places = kept[-_P.most_places :]
        busy = self._examining and self._examining.place
        if not (waiting := [place for place in self._places if place.priority is not None and place is not busy]):
            return []
        people = KnownPeople(frame.camera, known)
        due = []
        for place in waiting:
            if time - place.proposed_at > _P.stale_s or people.expect(place.crop):
                place.priority = None
            elif time - place.examined_at >= _P.tentative_interval_s:
                due.append(place)
        return sorted(due, key=lambda place: -(place.priority or 0.0))

    def _judge(self, place: _Place, time: float, found: Verified | None, least_odds: float) -> Verified | None:
        """Add a look to a place's evidence, and give its person once that is enough."""
        followed = time - place.examined_at < _P.stale_s
        place.examined_at = time
        if not (found and followed):
            place.looks = 0
            place.odds_sum = 0.0
        stranger = None
        if found:
            place.crop = found.keypoints.next_crop
            place.looks += 1
            place.odds_sum += found.log_odds
            # Looks at a still picture repeat each other, so they are averaged and not added.
            moves = self._change.moves(_box(place.crop))
            motion = moves * (_P.moving_odds + _P.followed_odds * (place.looks - 1))
            motion *= _P.travelling_share if self._change.travelled > _P.travelling_m else 1.0
            log_odds = place.odds_sum / place.looks + place.bonus + motion
            if log_odds >= least_odds:
                stranger = found._replace(log_odds=log_odds)
            elif moves and log_odds > least_odds - _P.tentative_odds and place.looks < _P.tentative_looks:
                place.proposed_at = time
                place.wait = 0.0
                return None
        place.priority = None
        place.wait = min(max(2 * place.wait, _P.first_wait_s), _P.longest_wait_s)
        return stranger

    def _learn(self, frame: Frame, crop: Crop, *, first_person: bool) -> None:
        """Learn from somebody who became a track. The first of them tells which way is up."""
        self._tiles.found(crop)
        self._changed_boxes.tried(frame.time, helped=True)
        if first_person:
            self._quarter_turns = round((crop.angle - whole_image(frame, 0).angle) / (math.pi / 2)) % 4
