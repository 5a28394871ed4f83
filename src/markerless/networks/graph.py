"""Rewriting a TensorFlow Lite model so that it does less work. Tensors are (1, height, width, channels)."""

import copy
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import flatbuffers
import numpy as np
from ai_edge_litert import schema_py_generated as schema

from markerless.runtime import Array

_OP = schema.BuiltinOperator
_CONVOLUTIONS = {_OP.CONV_2D, _OP.DEPTHWISE_CONV_2D}
_LOCAL = {*_CONVOLUTIONS, _OP.PAD, _OP.ADD}  # each output cell depends on nearby cells alone


class Graph:
    """A model with one input, open to change. Tensors are known by their indices."""

    def __init__(self, content: bytes) -> None:
        self._model = schema.ModelT.InitFromPackedBuf(content, 0)
        self._model.signatureDefs = None
        self._graph = self._model.subgraphs[0]

    def copy(self) -> "Graph":
        """A graph that can be changed by itself. It shares the weights."""
        other = copy.copy(self)
        other._model = copy.copy(self._model)
        other._graph = copy.copy(self._graph)
        other._model.subgraphs = [other._graph]
        other._model.buffers = list(self._model.buffers)
        other._model.operatorCodes = list(self._model.operatorCodes)
        other._graph.tensors = list(map(copy.copy, self._graph.tensors))
        other._graph.operators = list(map(copy.copy, self._graph.operators))
        return other

    def packed(self) -> bytes:
        """The model as a file's content."""
        size = sum(len(buffer.data) for buffer in self._model.buffers if buffer.data is not None)
        builder = flatbuffers.Builder(size + (1 << 18))  # large enough that it need not grow
        builder.Finish(self._model.Pack(builder), b"TFL3")  # the format's file identifier
        return bytes(builder.Output())

    def with_outputs(self, outputs: Sequence[int]) -> "Graph":
        """The graph that computes only these tensors."""
        pruned = self.copy()
        needed = set(outputs)
        kept = []
        for operator in reversed(pruned._graph.operators):
            if needed.intersection(operator.outputs):
                kept.append(operator)
                needed.update(operator.inputs)
        pruned._graph.operators = kept[::-1]
        pruned._graph.outputs = list(outputs)
        return pruned

    def without_outputs(self, shapes: Collection[tuple[int, ...]]) -> "Graph":
        """The graph less its outputs of these shapes, and less the operators that only they need."""
        return self.with_outputs([index for index in self._graph.outputs if self._shape(index) not in shapes])

    def with_late_resizing(self) -> "Graph":
        """The same function, with each 1x1 convolution moved before the enlargement that feeds it.

        Both are linear, and one mixes channels where the other mixes cells, so they commute. Only the activation stays.
        """
        moved = self.copy()
        operators = moved._graph.operators
        for resize in [each for each in operators if moved._kind(each) == _OP.RESIZE_BILINEAR]:
            source = resize.inputs[0]
            large = resize.outputs[0]
            users = [each for each in operators if large in each.inputs]
            if len(users) != 1 or moved._kind(conv := users[0]) != _OP.CONV_2D:
                continue
            channels, *kernel, _ = moved._shape(conv.inputs[1])
            if kernel != [1, 1] or conv.builtinOptions.strideW != 1 or large in moved._graph.outputs:
                continue
            activation = moved._defer_activation(conv)
            small = moved._tensor((*moved._shape(source)[:3], channels))
            resize.inputs = [small, resize.inputs[1]]
            resize.outputs = conv.outputs
            conv.inputs = [source, *conv.inputs[1:]]
            conv.outputs = [small]
            operators.remove(resize)
            after = operators.index(conv) + 1
            operators[after:after] = [resize, activation]
        return moved

    def early_tensors(self, reach: int) -> list[int]:
        """The input, and then the feature maps whose cells depend on no pixel more than `reach` away."""
        source = self._graph.inputs[0]
        reaches = {source: 0}
        for operator in self._graph.operators:
            kind = self._kind(operator)
            inputs = operator.inputs if kind == _OP.ADD else operator.inputs[:1]
            if kind not in _LOCAL or not reaches.keys() >= set(inputs):
                continue
            cells = self._shape(operator.inputs[1])[2] // 2 if kind in _CONVOLUTIONS else 0
            stride = round(self._shape(source)[2] / self._shape(inputs[0])[2])
            if (own := max(reaches[index] for index in inputs) + cells * stride) <= reach:
                reaches[operator.outputs[0]] = own
        # A padding belongs with the convolution that follows it.
        used = {each.inputs[0] for each in self._graph.operators if each.outputs[0] in reaches}
        idle = {each.outputs[0] for each in self._graph.operators if self._kind(each) == _OP.PAD} - used
        return [index for index in reaches if index not in idle]

    def narrowed(self, margin: int, blank: Mapping[int, Array]) -> "Graph":
        """The graph that takes the image less a `margin` on its left and right, and makes its early maps only there.

        In the margins those maps keep the values that they have for a blank image. The later layers get whole maps, so
        positions keep their meaning. Reusing known features where the image is of no interest follows Li et al.,
        "Efficient Spatially Sparse Inference for Conditional GANs and Diffusion Models".

        Args:
            margin: In pixels; a whole number of cells in each early map.
            blank: The values of `early_tensors` for a blank image.
        """
        narrow = self.copy()
        side = self._shape(self._graph.inputs[0])[2]
        margins = {index: margin // round(side / self._shape(index)[2]) for index in blank}
        for index, cells in margins.items():
            batch, height, width, channels = self._shape(index)
            narrow._graph.tensors[index].shape = [batch, height, width - 2 * cells, channels]
        operators = []
        whole: dict[int, int] = {}
        for operator in narrow._graph.operators:
            if operator.outputs[0] not in blank:
                for index in sorted(set(operator.inputs) & blank.keys() - whole.keys()):
                    operators.append(narrow._with_margins(index, margins[index], blank[index]))
                    whole[index] = operators[-1].outputs[0]
                operator.inputs = [whole.get(index, index) for index in operator.inputs]
            operators.append(operator)
        narrow._graph.operators = operators
        return narrow

    def _with_margins(self, index: int, cells: int, blank: Array) -> Any:
        """The operator that sets a narrow map between the margins of its blank one."""
        parts = [self._constant(blank[:, :, :cells]), index, self._constant(blank[:, :, -cells:])]
        joining = self._operator(_OP.CONCATENATION, parts, self._tensor(blank.shape))
        joining.builtinOptionsType = schema.BuiltinOptions.ConcatenationOptions
        joining.builtinOptions = schema.ConcatenationOptionsT()
        joining.builtinOptions.axis = 2
        return joining

    def _defer_activation(self, conv: Any) -> Any:
        """Take the activation from a convolution, and return an operator that applies it: an addition of zeros."""
        result = conv.outputs[0]
        conv.outputs = [self._tensor(self._shape(result))]
        zeros = self._constant(np.zeros(self._shape(result)[-1]))
        addition = self._operator(_OP.ADD, [conv.outputs[0], zeros], result)
        addition.builtinOptionsType = schema.BuiltinOptions.AddOptions
        addition.builtinOptions = schema.AddOptionsT()
        addition.builtinOptions.fusedActivationFunction = conv.builtinOptions.fusedActivationFunction
        conv.builtinOptions = copy.copy(conv.builtinOptions)
        conv.builtinOptions.fusedActivationFunction = schema.ActivationFunctionType.NONE
        return addition

    def _operator(self, kind: int, inputs: list[int], result: int) -> Any:
        code = schema.OperatorCodeT()
        code.builtinCode = code.deprecatedBuiltinCode = kind
        self._model.operatorCodes.append(code)
        operator = schema.OperatorT()
        operator.opcodeIndex = len(self._model.operatorCodes) - 1
        operator.inputs = inputs
        operator.outputs = [result]
        return operator

    def _tensor(self, shape: Sequence[int]) -> int:
        tensor = schema.TensorT()
        tensor.shape = list(shape)
        self._graph.tensors.append(tensor)
        return len(self._graph.tensors) - 1

    def _constant(self, values: Array) -> int:
        buffer = schema.BufferT()
        buffer.data = np.frombuffer(values.astype(np.float32).tobytes(), np.uint8)
        self._model.buffers.append(buffer)
        index = self._tensor(values.shape)
        self._graph.tensors[index].buffer = len(self._model.buffers) - 1
        return index

    def _kind(self, operator: Any) -> int:
        code = self._model.operatorCodes[operator.opcodeIndex]
        return int(max(code.builtinCode, code.deprecatedBuiltinCode))

    def _shape(self, index: int) -> tuple[int, ...]:
        return tuple(self._graph.tensors[index].shape)
