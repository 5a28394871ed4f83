"""The package's nodes as real processes, and a probe node that talks to them."""

import os
import signal
import subprocess
import tempfile
import time
import uuid
from pathlib import Path

import rclpy
import yaml
from ament_index_python.packages import get_package_prefix
from rcl_interfaces.srv import SetParametersAtomically
from rclpy.executors import SingleThreadedExecutor
from rclpy.parameter import Parameter

PATIENCE_S = 600  # for anything: only a failing test waits so long, and a busy machine may have to compile


class Graph:
    """Everything runs in a namespace of its own, and is ended on exit."""

    def __init__(self):
        self.namespace = f"/t{uuid.uuid4().hex[:8]}"
        self._folder, self._logs, self._clients = tempfile.TemporaryDirectory(), {}, {}
        self._context = rclpy.Context()
        rclpy.init(context=self._context)
        self.node = rclpy.create_node("probe", namespace=self.namespace, context=self._context)
        self._executor = SingleThreadedExecutor(context=self._context)
        self._executor.add_node(self.node)

    def start(self, executable, parameters=None, files=(), environment=None, prefix=(), namespace=""):
        stem = Path(self._folder.name) / f"{executable}{len(self._logs)}"
        stem.with_suffix(".yaml").write_text(
            yaml.safe_dump({"/**": {"ros__parameters": parameters or {"use_sim_time": False}}})
        )
        command = [*prefix, Path(get_package_prefix("markerless_mocap")) / "lib/markerless_mocap" / executable]
        command += ["--ros-args", "-r", f"__ns:={self.namespace}{namespace}"]
        for file in (*files, stem.with_suffix(".yaml")):
            command += ["--params-file", file]
        with stem.open("w") as log:
            process = subprocess.Popen(command, stdout=log, stderr=log, env=os.environ | (environment or {}))
        self._logs[process] = stem
        return process

    def launch(self, processes):
        """Start what a launch file would, and return it by executable."""
        return {
            process.executable: self.start(process.executable, process.parameters, process.files)
            for process in processes
        }

    def log(self, process):
        return self._logs[process].read_text()

    def listen(self, kind, topic, qos=100, keep=lambda message: message):
        """A list that fills with a topic's messages while the probe spins."""
        heard = []
        self.node.create_subscription(kind, topic, lambda message: heard.append(keep(message)), qos)
        return heard

    def spin(self, seconds):
        end = time.monotonic() + seconds
        while (left := end - time.monotonic()) > 0:
            self._executor.spin_once(timeout_sec=left)

    def within(self, seconds, condition):
        """Whether a condition comes to hold in so long."""
        end = time.monotonic() + seconds
        while not (value := condition()) and (left := end - time.monotonic()) > 0:
            self._executor.spin_once(timeout_sec=min(left, 0.1))
        return bool(value)

    def until(self, condition, meanwhile=lambda: None, timeout=PATIENCE_S):
        end = time.monotonic() + timeout
        while not (value := condition()):
            crashed = any(process.poll() == 1 for process in self._logs)
            assert not crashed, "\n".join(["a node crashed", *map(self.log, self._logs)])
            assert time.monotonic() < end, "\n".join(["timed out", *map(self.log, self._logs)])
            meanwhile()
            self.spin(0.02)
        return value

    def call(self, kind, name, **fields):
        if not (client := self._clients.get(name)):
            client = self._clients[name] = self.node.create_client(kind, name)
            self.until(client.service_is_ready)
            self.spin(1.0)  # the way back is discovered a moment after the way there
        answer = client.call_async(kind.Request(**fields))
        self.until(answer.done)
        return answer.result()

    def set(self, node, **values):
        """Set a running node's parameters together, and return the result."""
        parameters = [Parameter(name, value=value).to_parameter_msg() for name, value in values.items()]
        return self.call(SetParametersAtomically, f"{node}/set_parameters_atomically", parameters=parameters).result

    def stop(self, process):
        process.send_signal(signal.SIGINT)
        return process.wait(PATIENCE_S)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        try:
            for process in self._logs:
                process.send_signal(signal.SIGINT)
            for process in self._logs:
                process.wait(PATIENCE_S)
        finally:
            for process in self._logs:
                process.kill()
            self.node.destroy_node()
            self._context.try_shutdown()
            self._folder.cleanup()
