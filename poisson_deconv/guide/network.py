"""The guide's network, run by onnxruntime from the weights inside the package."""

import hashlib
import os
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from poisson_deconv.numerics import threads
from poisson_deconv.numerics.arrays import Array

WEIGHTS = Path(__file__).with_name("weights.onnx")
_MULTIPLE = 8  # the network halves the image three times


@cache
def weights_name() -> str:
    """Names the weights by their content, so that a result can be traced to them."""
    return f"guide-{hashlib.sha256(WEIGHTS.read_bytes()).hexdigest()[:12]}"


@cache
def _runtime() -> Any:
    # The runtime reports its use to its maker unless this is set before it is imported.
    os.environ["ORT_DISABLE_TELEMETRY"] = "1"
    import onnxruntime

    onnxruntime.disable_telemetry_events()  # for Windows, and if something else imported it first
    # One pool of memory for all the sessions, each of which would otherwise keep its own.
    arena = onnxruntime.OrtAllocatorType.ORT_ARENA_ALLOCATOR
    memory = onnxruntime.OrtMemoryInfo("Cpu", arena, 0, onnxruntime.OrtMemType.DEFAULT)
    growth = onnxruntime.OrtArenaCfg({"arena_extend_strategy": 1})  # as needed, not by doubling
    with suppress(RuntimeError):  # another thread, or the calling program, has registered one
        onnxruntime.create_and_register_allocator(memory, growth)
    return onnxruntime


@cache
def _session(thread_count: int, _pid: int) -> Any:
    onnxruntime = _runtime()
    options = onnxruntime.SessionOptions()
    options.add_session_config_entry("session.use_env_allocators", "1")
    options.intra_op_num_threads, options.inter_op_num_threads = thread_count, 1
    options.log_severity_level = 3
    options.enable_mem_pattern = False  # it would keep a second set of buffers
    options.add_session_config_entry("session.intra_op.allow_spinning", "0")
    return onnxruntime.InferenceSession(WEIGHTS.read_bytes(), options, ["CPUExecutionProvider"])


def run_network(features: Array, conditions: Array, memory: Array | None) -> tuple[Array, Array]:
    """The gains of one stage, and the memory for the next."""
    session, (rows, columns) = _session(threads.count(), os.getpid()), features.shape[2:]
    if rows % _MULTIPLE or columns % _MULTIPLE:
        extra = [(0, 0), (0, 0), (0, -rows % _MULTIPLE), (0, -columns % _MULTIPLE)]
        features = np.pad(features, extra, "wrap")
    if memory is None:
        channels = session.get_inputs()[2].shape[1]
        memory = np.zeros((1, channels, *(side // 2 for side in features.shape[2:])), np.float32)
    inputs = {"features": features, "conditions": conditions, "memory": memory}
    gains, memory = session.run(None, inputs)
    return gains[:, :, :rows, :columns], memory
