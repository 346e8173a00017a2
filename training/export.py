"""The weights as the package reads them: an ONNX file."""

import warnings
from pathlib import Path

import onnx
import torch

from poisson_deconv.guide.iteration import CONDITIONS, FEATURES
from training.network import WIDTHS, UNet


def export(network: UNet, path: Path) -> None:
    plain = UNet().eval()
    plain.load_state_dict(network.state_dict())
    inputs = {
        "features": torch.zeros(1, FEATURES, 16, 16),
        "conditions": torch.zeros(1, CONDITIONS, 1, 1),
        "memory": torch.zeros(1, WIDTHS[1], 8, 8),
    }
    full, half = {2: "rows", 3: "columns"}, {2: "half_rows", 3: "half_columns"}
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        # The newer exporter writes the source's paths into the file.
        torch.onnx.export(
            plain,
            tuple(inputs.values()),
            path,
            input_names=list(inputs),
            output_names=["gains", "next_memory"],
            dynamic_axes={"features": full, "gains": full, "memory": half, "next_memory": half},
            opset_version=17,
            dynamo=False,
        )


def load_exported(network: UNet, path: Path) -> None:
    arrays = {t.name: onnx.numpy_helper.to_array(t) for t in onnx.load(path).graph.initializer}
    with torch.no_grad():
        for name, parameter in network.named_parameters():
            parameter.copy_(torch.tensor(arrays[name]))
