"""Writing reports and exports, so that nothing is overwritten or left half written."""

import os
import uuid
from collections.abc import Mapping
from pathlib import Path

from fastclear.errors import InputError, raise_if_any


def destination(given: str | os.PathLike[str], what: str) -> Path:
    """The path that a user named. An empty name would silently mean the current folder."""
    if not os.fspath(given):
        raise InputError(f"the name of the {what} is empty. Give one.")
    return Path(given).expanduser()


def write_files(contents: Mapping[Path, bytes]) -> None:
    """Write all the files, or none if another is in the way. One that is the same may stay."""
    raise_if_any(dict.fromkeys(filter(None, (_obstacle(*item) for item in contents.items()))))
    for path, content in contents.items():
        if path.exists():
            continue
        path.parent.mkdir(parents=True, exist_ok=True)
        draft = path.with_name(f".{uuid.uuid4().hex}.tmp")
        try:
            draft.write_bytes(content)
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)


def _obstacle(path: Path, content: bytes) -> str | None:
    if path.is_dir():
        return f"{path} is a folder. Name a file."
    if path.exists():
        same = path.is_file() and path.stat().st_size == len(content)
        if same and path.read_bytes() == content:
            return None
        return f"{path} already exists, with other content. Delete it, or write somewhere else."
    nearest = next((parent for parent in path.parents if parent.exists()), None)
    if nearest is not None and not nearest.is_dir():
        return f"{nearest} is a file, not a folder. Write somewhere else."
    return None
