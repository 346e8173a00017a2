"""Messages and tables. Users' text is printed as it is, never as markup."""

import re
import sys
from collections.abc import Iterable, Sequence
from typing import Any, TextIO

INTERRUPTED = 130


def printable(text: str) -> str:
    """Spell out any control characters, which a file's name or header may hold."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", lambda match: repr(match[0])[1:-1], text)


def _print(text: str, stream: TextIO) -> None:
    encoding = stream.encoding or "utf-8"
    print(
        printable(text).encode(encoding, "backslashreplace").decode(encoding),
        file=stream,
        flush=True,
    )


def number(value: Any, digits: int = 4) -> str:
    if value is None:
        return "-"
    return f"{value:.{digits}g}" if isinstance(value, float) else str(value)


class Terminal:
    """Prints results to stdout and the rest to stderr. When `quiet`, it prints no notes."""

    quiet = False
    verbose = False

    def __init__(self) -> None:
        self._warned: set[str] = set()

    def note(self, text: str) -> None:
        if not self.quiet:
            _print(text, sys.stderr)

    def warn(self, texts: Iterable[str]) -> None:
        """Print each warning that has not been printed already."""
        for text in texts:
            if text not in self._warned:
                self._warned.add(text)
                _print(f"warning: {text}", sys.stderr)

    def error(self, text: str) -> None:
        _print(f"error: {text}", sys.stderr)

    def result(self, text: str) -> None:
        _print(text, sys.stdout)

    def table(self, rows: Sequence[Sequence[str]]) -> None:
        """Plain aligned columns, never wrapped, so that scripts can read them."""
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        for row in rows:
            self.result("  ".join(map(str.ljust, row, widths)).rstrip())
