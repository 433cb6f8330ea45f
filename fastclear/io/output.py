"""Where output may go. Nothing that exists is replaced, but a result's own files on request.

A command claims the names that it will write, before it computes. A run or a study claims its
whole folder. A file that already holds the very bytes to be written is in nobody's way.
"""

import os
import uuid
from collections.abc import Iterable, Mapping
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path

from fastclear.errors import InputError, raise_if_any
from fastclear.io.files import LOCK, TEMPORARY, AtomicFile
from fastclear.io.held import patiently

_OTHER_FORMATS = (".pdf", ".doc", ".docx", ".pptx", ".xls", ".xlsx", ".csv", ".md", ".png", ".json")


def as_path(given: object, what: str = "output folder") -> Path:
    """The path that a user named. An empty name would silently mean the current folder."""
    if not isinstance(given, str | os.PathLike):
        raise InputError(f"{what}: needs a name, not {given!r:.60}.")
    if not os.fspath(given):
        raise InputError(f"{what}: the name is empty. Give one.")
    return Path(os.path.expanduser(given))


def page_path(given: object) -> Path:
    """The file for a report, unless its name promises another format."""
    file = as_path(given, "report")
    if file.suffix.lower() in _OTHER_FORMATS:
        raise InputError(
            f"{file}: a report is an HTML page. End its name with .html; a browser can print it "
            "to PDF, and export writes the tables."
        )
    return file


def output_folder(
    given: object, names: Iterable[str] | None = None, cure: str = "Name a new folder."
) -> Path:
    """The folder, provided that `names` are free in it; by default, that it is new or empty."""
    folder = as_path(given)
    nearest = next(filter(os.path.lexists, (folder, *folder.parents)), None)
    if nearest is not None and not os.path.isdir(nearest):
        raise InputError(
            f"cannot write to {folder}: {nearest} is a file, not a folder. Name another folder."
        )
    try:
        if names is None and nearest == folder and set(os.listdir(folder)) - {LOCK}:
            raise InputError(f"{folder} exists, and is not empty. {cure}")
    except PermissionError as error:
        raise InputError(f"cannot write to {folder}: {error.strerror}. {cure}") from None
    raise_if_any(
        f"{path} already exists{', and is a folder' if path.is_dir() else ''}. "
        "Move it away, or write somewhere else."
        for path in (folder / name for name in names or ())
        if os.path.lexists(path)
    )
    return folder


def write_files(given: object, contents: Mapping[str, bytes]) -> list[Path]:
    """Write all the files into a folder, or none of them, and return their paths."""
    folder = as_path(given)
    new = [name for name, data in contents.items() if not holds(folder / name, data)]
    output_folder(folder, new)
    files = {folder / name: data for name, data in contents.items()}
    write_all(files)
    return list(files)


def write_all(contents: Mapping[Path, bytes], replaced: Iterable[Path] = ()) -> None:
    """Write all the files and remove those `replaced`, or else leave everything as it was."""
    same = {path for path, data in contents.items() if holds(path, data)}
    aside = {
        path: path.with_name(f"{TEMPORARY}{uuid.uuid4().hex}")
        for path in replaced
        if path not in same
    }
    with ExitStack() as undo:
        ready = {}
        for path in (path for path in contents if path not in same):
            path.parent.mkdir(parents=True, exist_ok=True)
            ready[path] = undo.enter_context(AtomicFile(path.parent, uuid.uuid4().hex))
            ready[path].write(contents[path])
        for path, hidden in aside.items():
            patiently(partial(os.replace, path, hidden), path)
            undo.callback(os.replace, hidden, path)
        for path, file in ready.items():
            # This fails if another program has taken the name since the check.
            path.touch(exist_ok=False)
            undo.callback(path.unlink, missing_ok=True)
            file.commit(path.name)
        undo.pop_all()
    for hidden in aside.values():
        with suppress(OSError):
            hidden.unlink()


def holds(path: Path, data: bytes) -> bool:
    """Whether a file has these very bytes."""
    return os.path.isfile(path) and path.stat().st_size == len(data) and path.read_bytes() == data
