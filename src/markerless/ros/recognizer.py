"""The `recognizer` node: bodies in; postures, gestures and taught actions out."""

from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np
from markerless_mocap.msg import Action
from visualization_msgs.msg import MarkerArray

from markerless.analysis.actions.model import ACCEPTED
from markerless.analysis.actions.spotting import warm_up
from markerless.analysis.recognition import Observer, Report
from markerless.analysis.trajectory import gather, joints_of
from markerless.analysis.vertical import Vertical, named_axis
from markerless.body import urdf
from markerless.estimation.estimate import Body
from markerless.io.actions.model import read_model
from markerless.io.messages import display
from markerless.io.messages.basics import Fields, header, stamp_ns, time_fields
from markerless.ros.listener import Listener
from markerless.ros.nodes import build, run
from markerless.ros.rep155 import ActionTopics

_LABEL_ABOVE_M = 0.35


class Recognizer(Listener):
    """All its times are the bodies' stamps, so that a bag gives the same events at any rate."""

    def __init__(self) -> None:
        super().__init__("recognizer")
        model = self.parameter("model", "", "A file that `markerless learn` wrote. Built-in labels need none.")
        self._least = self.parameter("min_score", ACCEPTED, "Taught actions that score less are refused.", (0, 1))
        up = self.parameter("up", "auto", "The axis that is up, such as -y; auto goes by the frame.")
        self._up, self._vertical = named_axis(up), Vertical("")
        self._model = read_model(Path(model)) if model else None
        if self._model:
            warm_up(self._model)
        self._people: dict[int, tuple[Observer, ActionTopics]] = {}
        self._epoch, self._stamp, self._world = 0, 0, ""
        self._actions = self.create_publisher(Action, "actions", 100)
        self._markers = self.create_publisher(MarkerArray, "markers", 10)
        self.listen(30)
        self.refuse_misspelt()

    def hear(self, message: Any, bodies: list[Body]) -> None:
        """Publish what follows from a message."""
        stamp, world = stamp_ns(message) or self.get_clock().now().nanoseconds, message.header.frame_id
        if stamp < self._stamp or world != self._world:
            self._keep_only(())
            self._vertical = Vertical(world)
        elif stamp == self._stamp:
            return
        self._epoch = self._epoch if self._people else stamp
        self._stamp, self._world = stamp, world
        self._keep_only([body.id for body in bodies])
        labels = [self._follow(body) for body in bodies]
        if labels and self._markers.get_subscription_count():
            self._markers.publish(build(MarkerArray, {"markers": labels}))

    def _follow(self, body: Body) -> Fields:
        """Publish what is new of a body, and give its label's marker."""
        if body.id not in self._people:
            self._people[body.id] = Observer(self._model, self._least), ActionTopics(self, body.id)
        (observer, topics), joints = self._people[body.id], joints_of(body)
        self._vertical.see(joints[:, :3])
        up = self._vertical.up if self._up is None else self._up
        for frame in gather([("", 0, (self._stamp - self._epoch) / 1e9, joints)], up):
            self._publish(body.id, observer.push(frame))
        head = header(self._stamp, self._world)
        topics.publish(head, observer.posture, observer.gesture)
        return display.label_marker(head, body.id, body.joints["nose"] + _LABEL_ABOVE_M * up, observer.labels)

    def _publish(self, person: int, reports: list[Report]) -> None:
        for kind, event, ongoing in reports:
            start, end = (time_fields(max(self._epoch + round(at * 1e9), 0)) for at in (event.start, event.end))
            fields = {"header": header(self._stamp, self._world), "body": person, "label": event.label}
            fields |= {"kind": getattr(Action, kind.upper()), "start": start, "end": end, "ongoing": ongoing}
            self._actions.publish(build(Action, fields | {"score": float(event.score)}))
            if ongoing or kind == "taught":
                self.get_logger().info(f"{urdf.tag(person)}: {event.label}")

    def _keep_only(self, present: Collection[int]) -> None:
        for person in self._people.keys() - present:
            observer, topics = self._people.pop(person)
            self._publish(person, observer.finish())
            topics.close()
            removal = display.label_marker(header(0, self._world), person, np.zeros(3), ())
            self._markers.publish(build(MarkerArray, {"markers": [removal]}))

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
