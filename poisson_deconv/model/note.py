"""The record of one decision about the inputs."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Note:
    """One decision. `text` is a line for the user, and `facts` holds its numbers for the log."""

    topic: str
    text: str
    warning: bool = False
    facts: Mapping[str, Any] = field(default_factory=dict, compare=False)
