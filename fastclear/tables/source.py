"""Where a table comes from, and how to read it."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Source:
    """A file or in-memory table."""

    file: Any
