"""The record of one decision about the inputs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, get_args

Grade = Literal["good", "caution", "poor"]
GRADES = get_args(Grade)
_MOST_NAMED = 5


@dataclass(frozen=True)
class Note:
    """One decision. `text` is a line for the user, and `facts` holds its numbers for the log.

    grade: the best verdict that it leaves a result, if its topic does not say.
    """

    topic: str
    text: str
    warning: bool = False
    facts: Mapping[str, Any] = field(default_factory=dict, compare=False)
    grade: Grade | None = None


def first_few(items: Sequence[object]) -> str:
    """For a message that names some of many."""
    return ", ".join(map(str, items[:_MOST_NAMED])) + ", ..." * (len(items) > _MOST_NAMED)
