"""What all the nodes share: parameters with descriptions, messages from fields, and the way to run."""

import array
import difflib
import logging
import signal
import sys
from collections.abc import Callable, Collection
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache
from importlib import import_module
from typing import Any

import cv2
import numpy as np
import rclpy
from rcl_interfaces.msg import FloatingPointRange, IntegerRange, ParameterDescriptor
from rclpy.clock import Clock, ClockType
from rclpy.exceptions import NameValidationException, ParameterException
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.signals import SignalHandlerOptions
from rosidl_parser.definition import AbstractNestedType, NamespacedType

from markerless.errors import MarkerlessError, SettingsError
from markerless.io.messages.basics import Fields
from markerless.runtime import keep_freed_memory
from markerless.tracking.settings import unknown

LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)


class BaseNode(Node):
    """A node that `run` can start and end.

    Attributes:
        done: Set it to end the process.
    """

    done = False
    _worker: Future[None] | None = None

    def parameter(self, name: str, default: Any, description: str, limits: tuple[float, float] | None = None) -> Any:
        """Declare a parameter that is read once, and return its value. A whole number serves for a real one."""
        descriptor = ParameterDescriptor(
            description=description, read_only=True, dynamic_typing=isinstance(default, float)
        )
        if limits and isinstance(default, float):
            descriptor.floating_point_range = [
                FloatingPointRange(from_value=float(limits[0]), to_value=float(limits[1]))
            ]
        elif limits:
            descriptor.integer_range = [IntegerRange(from_value=int(limits[0]), to_value=int(limits[1]), step=1)]
        value = self.declare_parameter(name, default, descriptor).value
        if isinstance(default, float):
            if (
                isinstance(value, bool)
                or not isinstance(value, int | float)
                or (limits and not limits[0] <= value <= limits[1])
            ):
                raise SettingsError(f"the parameter '{name}' must be a number within {limits}, not {value!r}")
            return float(value)
        return value

    def names(self, name: str, description: str) -> list[str]:
        """Declare a parameter that is a list of names, or one text with commas between them."""
        descriptor = ParameterDescriptor(description=description, read_only=True, dynamic_typing=True)
        value = self.declare_parameter(name, "", descriptor).value
        items = value if isinstance(value, list) else str(value).strip("[]").split(",")
        return [text for item in items if (text := str(item).strip())]

    def refuse_misspelt(self) -> None:
        """Refuse a given parameter that is nearly one of those declared. ROS would ignore it in silence."""
        declared = self.get_parameters_by_prefix("")
        for name in self._parameter_overrides.keys() - declared.keys():
            if difflib.get_close_matches(name.lower(), declared, cutoff=0.8):
                raise unknown("parameter", name, declared)

    def every(self, seconds: float, callback: Callable[[], None]) -> Any:
        """A timer by the steady clock, which goes on while simulated time stands still."""
        return self.create_timer(seconds, callback, clock=Clock(clock_type=ClockType.STEADY_TIME))

    def once_heard(self, publisher: Any, nodes: Collection[str], start: Callable[[], None]) -> None:
        """Call `start` when all these nodes subscribe to a publisher. Discovering one can take seconds."""
        topic = publisher.topic_name

        def check() -> None:
            listeners = self.get_subscriptions_info_by_topic(topic)
            heard = {one.node_name for one in listeners}
            heard |= {f"{one.node_namespace.rstrip('/')}/{one.node_name}" for one in listeners}
            if missing := sorted({*nodes} - heard):
                text = f"waiting for {', '.join(missing)} to listen to {topic}"
                self.get_logger().info(text, throttle_duration_sec=5)
            else:
                timer.cancel()
                start()

        if nodes:
            timer = self.every(0.05, check)
        else:
            start()

    def work_beside(self, work: Callable[[], None]) -> None:
        """Run `work` on a thread beside the callbacks. It must watch `done`, and the process ends when it does."""

        def until_done() -> None:
            try:
                work()
            finally:
                self.done = True

        self._worker = ThreadPoolExecutor(1, self.get_name()).submit(until_done)

    def finish(self) -> None:
        """Called once before the node is destroyed. Waits for the work, and raises what it raised."""
        self.done = True
        if self._worker:
            self._worker.result()


@cache
def _nested(kind: type) -> dict[str, type]:
    """The classes of a message's fields that are messages, or lists of them."""
    classes = {}
    for name, slot in zip(kind.get_fields_and_field_types(), kind.SLOT_TYPES, strict=True):  # type: ignore[attr-defined]
        item = slot.value_type if isinstance(slot, AbstractNestedType) else slot
        if isinstance(item, NamespacedType):
            classes[name] = getattr(import_module(".".join(item.namespaces)), item.name)
    return classes


def build(kind: type, fields: Fields) -> Any:
    """A message of rclpy's own class."""
    nested, values = _nested(kind), {}
    for name, value in fields.items():
        if name in nested and isinstance(value, list):
            made = {id(item): item for item in value}  # a mesh repeats its points
            made = {key: build(nested[name], item) for key, item in made.items()}
            value = [made[id(item)] for item in value]
        elif name in nested:
            value = build(nested[name], value)
        elif isinstance(value, np.ndarray):
            # rclpy takes an array.array as it is, and checks anything else element by element.
            raw, value = np.ascontiguousarray(value, np.uint8 if value.dtype == np.uint8 else float), None
            if kind.get_fields_and_field_types()[name].startswith("sequence"):  # type: ignore[attr-defined]
                value = array.array(raw.dtype.char)
                value.frombytes(raw.view(np.uint8).data)
            else:
                value = raw
        values[name] = value
    return kind(**values)


class _ToRos(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        if record.levelno >= logging.WARNING:
            rclpy.logging.get_logger("markerless").warning(record.getMessage())
        else:
            rclpy.logging.get_logger("markerless").info(record.getMessage())


def run(make: Callable[[], BaseNode]) -> None:
    """Run a node until it is done or is signalled. Bad input ends it with one message and the status 2."""
    keep_freed_memory()
    cv2.setNumThreads(1)
    library = logging.getLogger("markerless")
    library.handlers, library.propagate = [_ToRos()], False
    library.setLevel(logging.INFO)
    # Signals only raise a flag, so that no callback is cut off halfway through a file or a message.
    signals: list[int] = []
    rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda received, _: signals.append(received))
    try:
        node, executor = make(), SingleThreadedExecutor()
        executor.add_node(node)
        try:
            while not (signals or node.done):
                executor.spin_once(timeout_sec=0.1)
        finally:
            node.finish()
            node.destroy_node()
    except (MarkerlessError, ParameterException, NameValidationException) as fault:
        rclpy.logging.get_logger("markerless").fatal(str(fault))
        sys.exit(2)
    finally:
        rclpy.try_shutdown()
