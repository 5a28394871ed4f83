"""Running TensorFlow Lite models with LiteRT, from any number of threads."""

import queue
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from ai_edge_litert.interpreter import Interpreter

from markerless.networks.graph import Graph
from markerless.networks.native_log import without_greeting
from markerless.runtime import Array


def _interpreter(content: bytes) -> Any:
    interpreter = Interpreter(model_content=content, num_threads=1)
    with without_greeting():
        interpreter.allocate_tensors()
    return interpreter


def graph_of(content: bytes) -> Graph:
    """A model's graph.

    Raises:
        ValueError: If the content is not a model.
    """
    Interpreter(model_content=content)  # it checks the file's structure, which `Graph` trusts
    return Graph(content)


def early_features(graph: Graph, reach: int, level: float) -> dict[int, Array]:
    """The values of `Graph.early_tensors` for an input that is `level` everywhere."""
    source, *maps = graph.early_tensors(reach)
    interpreter = _interpreter(graph.with_outputs(maps).packed())
    blank = np.full(interpreter.get_input_details()[0]["shape"], level, np.float32)
    interpreter.set_tensor(source, blank)
    interpreter.invoke()
    return {source: blank} | {index: interpreter.get_tensor(index) for index in maps}


def anchors(levels: Iterable[tuple[int, int]]) -> Array:
    """The centers of an SSD detector's anchors, as shares of its input.

    Each level is a feature map's cells on a side, and its anchors in each cell.
    """
    grids = []
    for cells, repeats in levels:
        centers = (np.arange(cells) + 0.5) / cells
        grids.append(np.repeat(np.stack(np.meshgrid(centers, centers), -1).reshape(-1, 2), repeats, axis=0))
    return np.concatenate(grids)


class _Session(NamedTuple):
    """An interpreter, and the indices of its input and output tensors."""

    interpreter: Any
    source: int
    outputs: list[int]


class LiteModel:
    """A model with one image input, and an interpreter for each of so many `callers` at once. Others wait.

    Attributes:
        cells: The height of the input image, in pixels.
    """

    def __init__(self, content: bytes, callers: int) -> None:
        self._content = content
        self._idle: queue.LifoQueue[_Session] = queue.LifoQueue()
        for _ in range(callers):
            session = self._start()
            self._idle.put(session)
        interpreter = session.interpreter
        self.cells = int(interpreter.get_input_details()[0]["shape"][1])
        self.output_shapes = [tuple(output["shape"][1:]) for output in interpreter.get_output_details()]

    def _start(self) -> _Session:
        interpreter = _interpreter(self._content)
        outputs = [output["index"] for output in interpreter.get_output_details()]
        return _Session(interpreter, interpreter.get_input_details()[0]["index"], outputs)

    def run(self, image: Array, low: float) -> dict[tuple[int, ...], Array]:
        """The outputs, by shape, for a uint8 image that is scaled to run from `low` to one."""
        scaled = np.multiply(image, np.float32((1 - low) / 255), dtype=np.float32)
        if low:
            scaled += low
        session = self._idle.get()
        interpreter, source, outputs = session
        try:
            interpreter.set_tensor(source, scaled[None])
            interpreter.invoke()
            results = [interpreter.get_tensor(index)[0] for index in outputs]
        finally:
            self._idle.put(session)
        return {result.shape: result for result in results}
