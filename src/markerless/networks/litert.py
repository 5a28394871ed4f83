"""Running TensorFlow Lite models with LiteRT, from any number of threads."""

import queue
from collections.abc import Collection, Iterable
from typing import Any, NamedTuple

import flatbuffers
import numpy as np
from ai_edge_litert import schema_py_generated as schema
from ai_edge_litert.interpreter import Interpreter

from markerless.networks.native_log import without_greeting
from markerless.runtime import Array


def without_outputs(model: bytes, shapes: Collection[tuple[int, ...]]) -> bytes:
    """The model less its outputs of these shapes, and less the operators that only they need."""
    tree = schema.ModelT.InitFromPackedBuf(model, 0)
    graph = tree.subgraphs[0]
    graph.outputs = [index for index in graph.outputs if tuple(graph.tensors[index].shape) not in shapes]
    needed = set(graph.outputs)
    kept = []
    for operator in reversed(graph.operators):
        if needed.intersection(operator.outputs):
            kept.append(operator)
            needed.update(operator.inputs)
    graph.operators = kept[::-1]
    tree.signatureDefs = None
    builder = flatbuffers.Builder(len(model) + 65536)  # a first size, large enough that it need not grow
    builder.Finish(tree.Pack(builder), b"TFL3")  # the format's file identifier
    return bytes(builder.Output())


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
        cells: The side of the input image, in pixels.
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
        interpreter = Interpreter(model_content=self._content, num_threads=1)
        with without_greeting():
            interpreter.allocate_tensors()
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
