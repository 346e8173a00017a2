"""Running this checkout's command, and an earlier release's, and measuring what each costs."""

import os
import subprocess
import sys
import tempfile
import time
import venv
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import NamedTuple

import psutil

ROOT = Path(__file__).parents[1]
RELEASE = "a161a7d"  # version 1.2.0


class Cost(NamedTuple):
    """`cpu` and the peak `mebibytes` are sums over the command and its workers."""

    wall: float
    cpu: float
    mebibytes: float


@cache
def release() -> Path:
    """The Python of an environment that holds the release alone. It is made on first use."""
    home = ROOT / "results" / f"release-{RELEASE}"
    if not (home / "bin" / "poisson-deconv").exists():
        venv.create(home, with_pip=True)
        with tempfile.TemporaryDirectory() as source:
            archive = subprocess.check_output(["git", "archive", RELEASE], cwd=ROOT)
            subprocess.run(["tar", "x"], input=archive, cwd=source, check=True)
            subprocess.run([home / "bin" / "pip", "install", "--quiet", source], check=True)
    return home / "bin" / "python"


def cost(folder: Path, line: str, python: Path | str = sys.executable) -> Cost:
    words = [python, "-m", "poisson_deconv", *line.split(), "--quiet", "--overwrite"]
    # Either variable would make the two installations start differently.
    unset = "PYTHONPATH", "PYTHONDONTWRITEBYTECODE"
    environment = {name: value for name, value in os.environ.items() if name not in unset}
    start = time.perf_counter()
    process = subprocess.Popen(words, cwd=folder, env=environment)
    family, peak = psutil.Process(process.pid), 0
    with ThreadPoolExecutor(1) as waiter:
        ending = waiter.submit(os.wait4, process.pid, 0)
        while not wait([ending], 0.25).done:
            with suppress(psutil.Error):  # one of them has just ended
                sizes = (one.memory_info().rss for one in (family, *family.children(True)))
                peak = max(peak, sum(sizes))
    _, status, usage = ending.result()
    if status:
        raise RuntimeError(f"poisson-deconv {line} failed")
    return Cost(time.perf_counter() - start, usage.ru_utime + usage.ru_stime, peak / 2**20)
