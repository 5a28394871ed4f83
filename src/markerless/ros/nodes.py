"""What all the nodes share: parameters with descriptions, messages from fields, and the way to run."""

import array
import difflib
import gc
import logging
import signal
import sys
from collections.abc import Callable, Collection, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache
from importlib import import_module
from types import ModuleType
from typing import Any

import cv2
import numpy as np
import rclpy
from rcl_interfaces.msg import FloatingPointRange, IntegerRange, ParameterDescriptor, SetParametersResult
from rclpy.clock import Clock, ClockType
from rclpy.exceptions import NameValidationException, ParameterException
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSPolicyKind, QoSProfile, ReliabilityPolicy
from rclpy.qos_overriding_options import QoSOverridingOptions
from rclpy.signals import SignalHandlerOptions
from rosidl_parser.definition import AbstractNestedType, NamespacedType

from markerless.errors import MarkerlessError, SettingsError
from markerless.io.messages.basics import Fields
from markerless.ros.graphs import SIMILAR_PARAMETERS
from markerless.runtime import keep_freed_memory
from markerless.tracking.settings import unknown

Limits = tuple[float, float]

LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
OVERRIDABLE = QoSOverridingOptions(
    (QoSPolicyKind.RELIABILITY, QoSPolicyKind.DURABILITY, QoSPolicyKind.HISTORY, QoSPolicyKind.DEPTH)
)
"""Lets the parameters qos_overrides.TOPIC.* change a topic's QoS. rclpy writes them into the given profile."""
_QOS_CHOICES = {
    "reliability": ("reliable", "best_effort", "system_default"),
    "durability": ("volatile", "transient_local", "system_default"),
    "history": ("keep_last", "keep_all", "system_default"),
}
_MISSPELT_SIMILARITY = 0.8  # difflib's ratio; chosen by trial


def sensor_qos() -> QoSProfile:
    """Best effort, which hears reliable and best-effort publishers alike (REP-2003), with sensor data's depth."""
    return QoSProfile(depth=5, reliability=ReliabilityPolicy.BEST_EFFORT)


def optional_messages(package: str) -> ModuleType | None:
    """A package's messages, or None if it is not installed."""
    try:
        return import_module(f"{package}.msg")
    except ImportError:
        return None


class BaseNode(Node):
    """A node that `run` can start and end.

    Attributes:
        done: Set it to end the process.
    """

    def __init__(self, name: str) -> None:
        super().__init__(name)
        self.done = False
        self._worker: Future[None] | None = None
        self._setters: dict[str, Callable[[Any], None]] = {}
        self.add_on_set_parameters_callback(self._apply_parameters)
        for override, parameter in self._parameter_overrides.items():
            if override.startswith("qos_overrides."):
                _check_qos_override(override, parameter.value)

    def parameter(
        self,
        name: str,
        default: Any,
        description: str,
        limits: Limits | None = None,
        *,
        on_change: Callable[[Any], None] | None = None,
    ) -> Any:
        """Declare a parameter, and return its value. A whole number serves for a real one.

        With `on_change` it may be set while the node runs; that raises a MarkerlessError to refuse the value.
        """
        real = isinstance(default, float)
        descriptor = ParameterDescriptor(description=description, read_only=not on_change, dynamic_typing=real)
        if limits and real:
            span = FloatingPointRange(from_value=float(limits[0]), to_value=float(limits[1]))
            descriptor.floating_point_range = [span]
        elif limits:
            descriptor.integer_range = [IntegerRange(from_value=int(limits[0]), to_value=int(limits[1]), step=1)]

        def checked(value: Any) -> Any:
            return _real_number(name, value, limits) if real else value

        value = checked(self.declare_parameter(name, default, descriptor).value)
        if on_change:
            self._setters[name] = lambda new: on_change(checked(new))
        return value

    def _apply_parameters(self, parameters: Sequence[Any]) -> Any:
        """Apply all the new values, or none."""
        applied: list[str] = []
        try:
            for parameter in parameters:
                if parameter.name in self._setters:
                    self._setters[parameter.name](parameter.value)
                    applied.append(parameter.name)
        except MarkerlessError as fault:
            for name in reversed(applied):
                self._setters[name](self.get_parameter(name).value)
            return SetParametersResult(successful=False, reason=str(fault))
        return SetParametersResult(successful=True)

    def names(self, name: str, description: str, default: str = "") -> list[str]:
        """Declare a parameter that is a list, or one text with commas between the items."""
        descriptor = ParameterDescriptor(description=description, read_only=True, dynamic_typing=True)
        value = self.declare_parameter(name, default, descriptor).value
        value = "off" if value is False else value  # as YAML reads a bare off
        items = value if isinstance(value, list) else str(value).strip("[]").split(",")
        return [text for item in items if (text := str(item).strip())]

    def refuse_misspelt(self) -> None:
        """Refuse a given parameter that is nearly one of those declared. ROS would ignore it in silence."""
        declared = [name for name in self.get_parameters_by_prefix("") if not name.startswith("qos_overrides.")]
        for name in self._parameter_overrides.keys() - declared:
            if close := difflib.get_close_matches(name.lower(), declared, cutoff=_MISSPELT_SIMILARITY):
                if name not in SIMILAR_PARAMETERS:
                    raise unknown("parameter", name, declared)
                self.get_logger().info(f"the parameter '{name}' is left to another node; this one has '{close[0]}'")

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

    def start_worker(self, work: Callable[[], None]) -> None:
        """Run `work` on a thread beside the callbacks. It must watch `done`. If it raises, the process ends."""

        def end_on_fault(future: Future[None]) -> None:
            if future.exception():
                self.done = True

        pool = ThreadPoolExecutor(1, self.get_name())
        self._worker = pool.submit(work)
        self._worker.add_done_callback(end_on_fault)
        pool.shutdown(wait=False)

    def join_worker(self) -> None:
        """Wait for the work to end, and raise what it raised."""
        if self._worker:
            self._worker.result()

    def finish(self) -> None:
        """Called once before the node is destroyed."""
        self.done = True
        self.join_worker()


def _real_number(name: str, value: Any, limits: Limits | None) -> float:
    is_number = isinstance(value, int | float) and not isinstance(value, bool)
    if not is_number or (limits and not limits[0] <= value <= limits[1]):
        span = f" from {limits[0]:g} to {limits[1]:g}" if limits else ""
        raise SettingsError(f"the parameter '{name}' must be a number{span}, not {value!r}")
    return float(value)


def _check_qos_override(name: str, value: Any) -> None:
    """rclpy ignores an unknown policy, and reports a wrong value with a traceback."""
    policy = name.rpartition(".")[2]
    if policy == "depth":
        if not isinstance(value, int) or value < 1:
            raise SettingsError(f"the parameter '{name}' must be a whole number of at least 1, not {value!r}")
    elif policy not in _QOS_CHOICES:
        raise SettingsError(f"the parameter '{name}' must end in one of {', '.join(_QOS_CHOICES)} and depth")
    elif str(value).lower() not in _QOS_CHOICES[policy]:
        raise SettingsError(f"the parameter '{name}' must be one of {', '.join(_QOS_CHOICES[policy])}, not {value!r}")


@cache
def _nested(kind: type) -> dict[str, type]:
    """The classes of a message's fields that are messages, or lists of them."""
    classes = {}
    for name, slot in zip(kind.get_fields_and_field_types(), kind.SLOT_TYPES, strict=True):  # type: ignore[attr-defined]
        item = slot.value_type if isinstance(slot, AbstractNestedType) else slot
        if isinstance(item, NamespacedType):
            classes[name] = getattr(import_module(".".join(item.namespaces)), item.name)
    return classes


def _array_field(values: Any, field_type: str) -> Any:
    """rclpy takes an array.array for a sequence as it is, and checks anything else element by element."""
    raw = np.ascontiguousarray(values, np.uint8 if values.dtype == np.uint8 else float)
    if not field_type.startswith("sequence"):
        return raw
    sequence = array.array(raw.dtype.char)
    sequence.frombytes(raw.view(np.uint8).data)
    return sequence


def build(kind: type, fields: Fields) -> Any:
    """A message of rclpy's own class."""
    nested = _nested(kind)
    values = {}
    for name, value in fields.items():
        if name in nested and isinstance(value, list):
            distinct = {id(item): item for item in value}  # a mesh repeats its points
            made = {key: build(nested[name], item) for key, item in distinct.items()}
            value = [made[id(item)] for item in value]
        elif name in nested:
            value = build(nested[name], value)
        elif isinstance(value, np.ndarray):
            value = _array_field(value, kind.get_fields_and_field_types()[name])  # type: ignore[attr-defined]
        values[name] = value
    return kind(**values)


def send(publisher: Any, fields: Fields) -> None:
    """Publish a message that is given as fields."""
    publisher.publish(build(publisher.msg_type, fields))


def is_heard(publisher: Any) -> bool:
    """Whether a publisher exists and somebody listens to it."""
    return publisher is not None and publisher.get_subscription_count() > 0


class _RosLogHandler(logging.Handler):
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
    library.handlers = [_RosLogHandler()]
    library.propagate = False
    library.setLevel(logging.INFO)
    # Signals only raise a flag, so that no callback is cut off halfway through a file or a message.
    signals: list[int] = []
    rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda received, _: signals.append(received))
    try:
        node = make()
        gc.freeze()  # a full collection would walk all of numba's objects, and stall the node for several frames
        executor = SingleThreadedExecutor()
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
        gc.freeze()  # or the interpreter would collect it all, which can take longer than launch waits for an exit
