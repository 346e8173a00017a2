"""File arguments: a local path, with an optional [HDU]."""

import os
import re
import stat
from pathlib import Path
from typing import BinaryIO

from poisson_deconv.errors import InputError

Spec = str | os.PathLike[str]


def split_spec(spec: Spec) -> tuple[Path, str | None]:
    """The path, and what stands in the brackets. A file whose name has brackets wins."""
    text = os.fspath(spec)
    if re.match(r"[A-Za-z][A-Za-z0-9+.-]+://", text):
        raise InputError(f"{text}: only local files are read; download it first")
    if not text.strip() or "\0" in text:
        raise InputError(f"{text!r} is not a file name; give the path of a file")
    text = os.path.expanduser(text)
    match = re.fullmatch(r"(.+)\[([^][]*)\]", text)
    if match and not os.path.lexists(text):
        return Path(match[1]), match[2].strip()
    return Path(text), None


def local_path(spec: Spec) -> Path:
    return split_spec(spec)[0]


def absolute_spec(spec: Spec, folder: Spec = "") -> str:
    """`spec`, taken relative to `folder`, in a form that holds from any working directory."""
    path, hdu = split_spec(spec)
    return str((Path(folder) / path).absolute()) + ("" if hdu is None else f"[{hdu}]")


def make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"{folder}: cannot be made ({error.strerror}); choose another folder"
        ) from None


def open_local(path: Path) -> BinaryIO:
    try:
        mode = path.stat().st_mode
        if not stat.S_ISREG(mode):
            kind = "a folder" if stat.S_ISDIR(mode) else "a pipe or device"
            raise InputError(f"{path}: is {kind}; give a file")
        return path.open("rb")
    except FileNotFoundError:
        raise InputError(f"{path}: no such file; check the path") from None
    except OSError as error:
        raise InputError(
            f"{path}: cannot be read ({error.strerror}); check the path and its permissions"
        ) from None
