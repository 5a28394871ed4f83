"""The `recognizer` node: bodies in; postures, gestures, falls and taught actions out."""

from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np
from markerless_mocap.msg import Action
from visualization_msgs.msg import MarkerArray

from markerless.analysis.actions.model import ACCEPTED
from markerless.analysis.actions.spotting import warm_up
from markerless.analysis.recognition import LiveRecognizer, Report
from markerless.analysis.trajectory import gather, joints_of
from markerless.analysis.vertical import VerticalEstimator, named_axis
from markerless.estimation.estimate import Body
from markerless.io.actions.model import read_model
from markerless.io.messages import display
from markerless.io.messages.basics import Fields, header, stamp_ns, time_fields
from markerless.ros.listener import BodyListener
from markerless.ros.nodes import OVERRIDABLE, is_heard, run, send
from markerless.ros.rep155 import ActionTopics

_LABEL_ABOVE_NOSE_M = 0.35
_REMEMBERED_NS = 1_000_000_000  # a track that is lost during a fall comes back within it


class Recognizer(BodyListener):
    """All its times are the bodies' stamps, so that a bag gives the same events at any rate."""

    def __init__(self) -> None:
        super().__init__("recognizer")
        model = self.parameter("model", "", "A file that `markerless learn` wrote. Built-in labels need none.")
        self._min_score = self.parameter("min_score", ACCEPTED, "Taught actions that score less are refused.", (0, 1))
        self._up = named_axis(self.parameter("up", "auto", "The axis that is up, such as -y; auto goes by the frame."))
        self._vertical = VerticalEstimator("")
        self._model = read_model(Path(model)) if model else None
        if self._model:
            warm_up(self._model)
        self._people: dict[int, tuple[LiveRecognizer, ActionTopics]] = {}
        self._departed: dict[int, tuple[LiveRecognizer, int]] = {}  # with the stamp at which each left
        self._epoch = 0  # the stamp of the events' time zero
        self._stamp = 0
        self._world = ""
        self._actions = self.create_publisher(Action, "actions", 100, qos_overriding_options=OVERRIDABLE)
        self._markers = self.create_publisher(MarkerArray, "markers", 10, qos_overriding_options=OVERRIDABLE)
        self.listen(30)
        self.refuse_misspelt()

    def on_bodies(self, message: Any, bodies: list[Body]) -> None:
        """Publish what follows from a message."""
        stamp = stamp_ns(message) or self.get_clock().now().nanoseconds
        world = message.header.frame_id
        if stamp < self._stamp or world != self._world:
            self._keep_only(())
            self._departed.clear()
            self._vertical = VerticalEstimator(world)
        elif stamp == self._stamp:
            return
        self._departed = {person: kept for person, kept in self._departed.items() if stamp - kept[1] < _REMEMBERED_NS}
        if not (self._people or self._departed):
            self._epoch = stamp
        self._stamp = stamp
        self._world = world
        self._keep_only([body.id for body in bodies])
        labels = [self._follow(body) for body in bodies]
        if labels and is_heard(self._markers):
            send(self._markers, {"markers": labels})

    def _follow(self, body: Body) -> Fields:
        """Publish what is new of a body, and give its label's marker."""
        if body.id not in self._people:
            returned = self._departed.pop(body.id, None)
            observer = returned[0] if returned else LiveRecognizer(self._model, self._min_score)
            self._people[body.id] = observer, ActionTopics(self, self.tag(body.id))
        observer, topics = self._people[body.id]
        joints = joints_of(body)
        self._vertical.see(joints[:, :3])
        up = self._vertical.up if self._up is None else self._up
        for frame in gather([("", 0, (self._stamp - self._epoch) / 1e9, joints)], up):
            self._publish(body.id, observer.push(frame))
        stamped = header(self._stamp, self._world)
        topics.publish(stamped, observer.posture, observer.gesture)
        return display.label_marker(stamped, body.id, body.joints["nose"] + _LABEL_ABOVE_NOSE_M * up, observer.labels)

    def _time_fields(self, seconds: float) -> Fields:
        return time_fields(max(self._epoch + round(seconds * 1e9), 0))

    def _publish(self, person: int, reports: list[Report]) -> None:
        for kind, event, ongoing in reports:
            action = {
                "header": header(self._stamp, self._world),
                "body": person,
                "label": event.label,
                "kind": getattr(Action, kind.upper()),
                "start": self._time_fields(event.start),
                "end": self._time_fields(event.end),
                "ongoing": ongoing,
                "score": float(event.score),
            }
            send(self._actions, action)
            if ongoing or kind == "taught":
                self.get_logger().info(f"{self.tag(person)}: {event.label}")

    def _keep_only(self, present: Collection[int]) -> None:
        for person in self._people.keys() - present:
            observer, topics = self._people.pop(person)
            self._departed[person] = observer, self._stamp
            self._publish(person, observer.finish())
            topics.close()
            send(self._markers, {"markers": [display.label_marker(header(0, self._world), person, np.zeros(3), ())]})

    def tidy(self, *, silent: bool) -> None:
        """Remove everybody if the tracker is silent."""
        if silent:
            self._keep_only(())

    def finish(self) -> None:
        """End what is ongoing."""
        self._keep_only(())


def main() -> None:
    """Run the node."""
    run(Recognizer)
