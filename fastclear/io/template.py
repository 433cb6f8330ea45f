"""Write a small scenario for a user to edit."""

import os
from pathlib import Path

from fastclear.errors import InputError, raise_if_any
from fastclear.io.bundled import data_folder
from fastclear.tables.files import file_in_the_way


def write_template(folder: str | os.PathLike[str]) -> Path:
    """Write all the files or none, replacing nothing. Returns the scenario file."""
    if not os.fspath(folder):
        raise InputError("the folder's name is empty. Name a folder, or . for this one.")
    target = Path(os.path.expanduser(folder))
    if file_in_the_way(target):
        raise InputError(f"{target}: a file is in the way. Name a folder.")
    files = sorted((data_folder() / "templates" / "init").iterdir())
    raise_if_any(
        f"{target / file.name} exists. Remove it, or name another folder."
        for file in files
        if os.path.lexists(target / file.name)
    )
    target.mkdir(parents=True, exist_ok=True)
    written = []
    try:
        for file in files:
            with open(target / file.name, "xb") as copy:
                written.append(target / file.name)
                copy.write(file.read_bytes())
    except BaseException:
        for path in written:
            path.unlink()
        raise
    return target / "scenario.toml"
