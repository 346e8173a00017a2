"""Running the fitted networks that come inside the package, by onnxruntime."""

import hashlib
import os
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from poisson_deconv.errors import RunError
from poisson_deconv.numerics import threads


def digest(*paths: Path) -> str:
    """Names some weights by their content, so that a result can be traced to them."""
    return hashlib.sha256(b"".join(map(_content, paths))).hexdigest()[:12]


def session(path: Path, is_pooled: bool = True) -> Any:
    """The network in this file, ready to run on the caller's threads.

    If it `is_pooled`, its working memory is kept for the next run, and serves nothing else.
    """
    return _session(path, is_pooled, threads.count(), os.getpid())


def _content(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise _unusable(path, "missing or unreadable") from error


def _unusable(path: Path, state: str) -> RunError:
    return RunError(f"{path}: the network's weights are {state}; reinstall poisson-deconv")


@cache
def runtime() -> Any:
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
def _session(path: Path, is_pooled: bool, thread_count: int, _pid: int) -> Any:
    onnxruntime, content = runtime(), _content(path)
    options = onnxruntime.SessionOptions()
    options.add_session_config_entry("session.use_env_allocators", str(int(is_pooled)))
    options.enable_cpu_mem_arena = is_pooled
    options.intra_op_num_threads, options.inter_op_num_threads = thread_count, 1
    options.log_severity_level = 4
    options.enable_mem_pattern = False  # it would keep a second set of buffers
    options.add_session_config_entry("session.intra_op.allow_spinning", "0")
    try:
        providers = ["CPUExecutionProvider"]
        return onnxruntime.InferenceSession(content, options, providers, enable_fallback=False)
    except MemoryError:
        raise
    except Exception as error:  # the runtime's own errors share no narrower base
        raise _unusable(path, "damaged") from error
