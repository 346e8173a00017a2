"""Writing the guide's networks in 8-bit integers, from their weights in floating point.

Run `python -m training.guide.quantise` after the training. It does not need PyTorch.
"""

import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
import onnx
import onnxruntime
from onnx import numpy_helper
from onnx.helper import make_node, make_tensor_value_info
from onnxruntime import quantization
from scipy import ndimage
from scipy.signal import fftconvolve

from poisson_deconv import deconvolve
from poisson_deconv.guide.network import ERROR_WEIGHTS, WEIGHTS, Shipped, in_integers
from poisson_deconv.numerics.arrays import Array
from training import skies
from training.fields import log_uniform, sprinkled

Feed = dict[str, Array]
_SCENES, _SIDE, _KEPT = 60, 96, 0.25  # the last is the share of the stages that are sampled
_TAIL = 1e-5  # the share of an output's values that do not count towards its range
_WHOLE = "Conv", "Add", "Relu", "Reshape", "Transpose", "Mul"


def _feeds() -> list[Feed]:
    """What the network is given as the package restores generated skies."""
    rng, found, real = np.random.default_rng(0), [], Shipped.gains

    def gains(self: Shipped, features: Array, conditions: Array, memory: Array | None) -> Any:
        outputs = real(self, features, conditions, memory)
        memory = 0 * outputs[1] if memory is None else memory
        if rng.uniform() < _KEPT:
            found.append(
                {
                    "features": features[..., -_SIDE:, -_SIDE:].copy(),
                    "conditions": conditions,
                    "memory": memory[..., -_SIDE // 2 :, -_SIDE // 2 :].copy(),
                }
            )
        return outputs

    for kind in range(_SCENES):
        sky = skies.extended_sky(rng, kind) + log_uniform(rng, 0.01, 30)
        sky = sky + kind % 2 * 30 * sprinkled(rng, np.ones_like(sky), 50, 1.0)
        squares = np.sum((np.indices((41, 41)) - 20) ** 2, axis=0) / log_uniform(rng, 1.3, 14) ** 2
        psf = (1 + squares) ** -rng.uniform(2, 5)
        mean = fftconvolve(sky / sky.mean(), psf / psf.sum(), "valid") * log_uniform(rng, 0.03, 1e6)
        counts = rng.poisson(mean.clip(0))[:_SIDE, :_SIDE].astype(float)
        counts[30 : 30 + 4 * (kind % 7), 20:50] = np.nan
        options: Any = {"upsample": 1 + (kind % 5 == 0) + (kind % 15 == 0), "criterion": "none"}
        if kind % 6 == 1:  # its noise is shared, as in a resampled image
            counts, options["gain"] = ndimage.uniform_filter(np.nan_to_num(counts), 2), "measure"
        with patch.object(Shipped, "gains", gains):
            deconvolve(counts, psf, gamma=0.6, **options)
    return found


class _Graph:
    """A network whose nodes can be replaced."""

    def __init__(self, path: Path) -> None:
        self.model = onnx.load(path)
        self.graph = self.model.graph
        self._inputs = [one.name for one in self.graph.input]
        self._outputs = [one.name for one in self.graph.output]

    def maker(self, name: str) -> Any:
        return next(node for node in self.graph.node if name in node.output)

    def user(self, name: str) -> Any:
        return next(node for node in self.graph.node if name in node.input)

    def value(self, name: str) -> Array:
        return numpy_helper.to_array(next(v for v in self.graph.initializer if v.name == name))

    def constant(self, values: Any) -> str:
        name = f"constant{len(self.graph.initializer)}{self.graph.name}"
        self.graph.initializer.append(numpy_helper.from_array(np.asarray(values), name))
        return name

    def replace(self, node: Any, source: str, steps: Sequence[tuple[str, list[Any], Any]]) -> None:
        """By a chain from `source`, in which each step has its operator, constants and options."""
        place, target = list(self.graph.node).index(node), node.output[0]
        del self.graph.node[place]
        for k, (operator, constants, options) in enumerate(steps):
            output = f"{target}_{k}" if k + 1 < len(steps) else target
            inputs = [source, *(c if isinstance(c, str) else self.constant(c) for c in constants)]
            self.graph.node.insert(
                place + k, make_node(operator, inputs, [output], output, **options)
            )
            source = output

    def sampled(self, name: str, feeds: list[Feed]) -> Array:
        """The values of this tensor, with a row for each channel."""
        model = onnx.ModelProto.FromString(self.model.SerializeToString())
        model.graph.output.append(make_tensor_value_info(name, onnx.TensorProto.FLOAT, None))
        session = onnxruntime.InferenceSession(model.SerializeToString())
        found = (session.run([name], feed)[0][0] for feed in feeds)
        return np.hstack([one.reshape(len(one), -1) for one in found])

    def save(self, path: Path) -> Path:
        """Without the nodes that nothing uses."""
        del self.graph.value_info[:]
        inferred = onnx.shape_inference.infer_shapes(self.model)
        onnx.save(onnx.utils.Extractor(inferred).extract_model(self._inputs, self._outputs), path)
        return path


def _plain(source: Path, path: Path) -> _Graph:
    """The same network, with its constants folded and shuffles that need not look up any size."""
    net = _Graph(source)
    for node in list(net.graph.node):
        if node.op_type == "Cast" and node.attribute[0].i == onnx.TensorProto.FLOAT:
            net.replace(node, node.input[0], [("Identity", [], {})])
        if node.op_type == "Transpose" and node.attribute[0].ints == [0, 3, 1, 2]:
            coarse = node
            while coarse.op_type != "Conv":
                coarse = net.maker(coarse.input[0])
            n = len(net.value(coarse.input[1])) // 4
            steps = [0, 2, 3, 1], (-1, 1, 0, 4 * n), (0, -1, 2, 2 * n), [0, 2, 1, 3]
            chain = [
                ("Transpose", [], {"perm": one})
                if isinstance(one, list)
                else ("Reshape", [one], {})
                for one in (*steps, (0, 0, -1, n), (1, -1, 0, n), [0, 3, 1, 2])
            ]
            net.replace(node, coarse.output[0], chain)
    options = onnxruntime.SessionOptions()
    options.graph_optimization_level = onnxruntime.GraphOptimizationLevel.ORT_ENABLE_BASIC
    options.optimized_model_filepath = str(path)
    onnxruntime.InferenceSession(net.save(path.with_stem("unfolded")), options)
    return _Graph(path)


class _Reader(quantization.CalibrationDataReader):
    def __init__(self, feeds: list[Feed]) -> None:
        self._feeds = iter(feeds)

    def get_next(self) -> Any:
        return next(self._feeds, None)


def quantise(source: Path, feeds: list[Feed], folder: Path) -> None:
    """The outputs differ widely in range, so each is stretched over all the integers."""
    net = _plain(source, folder / "plain.onnx")
    feeds = [{one.name: feed[one.name] for one in net.graph.input} for feed in feeds]
    last = [node for node in net.graph.node if node.op_type == "Conv"][-1]
    output, (weights, biases) = last.output[0], map(net.value, last.input[1:])
    low, high = np.quantile(net.sampled(output, feeds), [_TAIL, 1 - _TAIL], axis=1)
    ranges = np.maximum(-low, high).astype(np.float32)[:, None, None]
    options = {one.name: onnx.helper.get_attribute_value(one) for one in last.attribute}
    even = [weights / ranges[:, None], biases / ranges.ravel()]
    net.replace(last, last.input[0], [("Conv", even, options), ("Mul", [ranges], {})])
    # The features' centring, the few numbers of the conditions and the last sum stay as they are.
    centring = net.user("features")
    centred = net.user(centring.output[0])
    kept = [centring.name, centred.name, output, net.maker(net.graph.output[0].name).name]
    kept += [n.name for n in net.graph.node if "conditioning" in n.name or "offsets" in n.name]
    quantization.quantize_static(
        net.save(folder / "even.onnx"),
        folder / "whole.onnx",
        _Reader(feeds),
        per_channel=True,
        reduce_range=True,  # or else processors without VNNI would overflow, and differ
        activation_type=quantization.QuantType.QUInt8,
        op_types_to_quantize=list(_WHOLE),
        nodes_to_exclude=kept,
    )
    factors, shifts = (
        next(
            net.value(name).ravel()
            for name in node.input
            if name not in ("features", *centring.output)
        )
        for node in (centring, centred)
    )
    # The conversions to and from integers can scale each channel on their way.
    whole = _Graph(folder / "whole.onnx")
    into, back = whole.user(centred.output[0]), whole.maker(whole.maker(output).input[0])
    scale, zero = map(whole.value, into.input[1:])
    terms = [scale / factors, np.rint(zero + shifts / scale).clip(0, 255).astype(np.uint8)]
    whole.replace(into, "features", [("QuantizeLinear", terms, {"axis": 1})])
    scale, zero = map(whole.value, back.input[1:])
    terms = [scale * ranges.ravel(), np.full(len(ranges), zero)]
    whole.replace(whole.maker(output), back.input[0], [("DequantizeLinear", terms, {"axis": 1})])
    whole.save(in_integers(source))


def main() -> None:
    feeds = _feeds()
    for source in WEIGHTS, ERROR_WEIGHTS:
        with tempfile.TemporaryDirectory() as folder:
            quantise(source, feeds, Path(folder))


if __name__ == "__main__":
    main()
