"""File arguments: a local path, with an optional [HDU]."""

import os
import re
import stat
from pathlib import Path
from typing import Any, BinaryIO, Self

from poisson_deconv.errors import InputError

Spec = str | os.PathLike[str]


class Held(str):
    """What a Python caller holds in memory, where a file's name would be. Its text names it.

    content: the bytes of a FITS file, or a table of stars.
    is_bare: whether it was only an array, with no header or unit.
    """

    content: Any
    is_bare: bool

    def __new__(cls, name: str, content: Any = None, is_bare: bool = False) -> Self:
        held = super().__new__(cls, name)
        held.content, held.is_bare = content, is_bare
        return held


def split_spec(spec: Spec) -> tuple[Path, str | None]:
    """The path, and what stands in the brackets. A file whose name has brackets wins."""
    if isinstance(spec, Held):
        return Path(spec), None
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


def location(spec: Spec) -> Path:
    """The file's absolute path, or the name of what is held in memory and came from none."""
    path = local_path(spec)
    return path if isinstance(spec, Held) and not path.is_file() else path.absolute()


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
