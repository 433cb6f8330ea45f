"""The files that ship with the package."""

import os
from pathlib import Path

from fastclear.errors import InputError, suggestion
from fastclear.io.output import as_path, write_files


def data_folder() -> Path:
    """A wheel holds the folder inside the package; a checkout holds it alongside."""
    package = Path(__file__).resolve().parents[1]
    return package / "data" if (package / "data").is_dir() else package.parent / "data"


def bundled_scenarios() -> dict[str, Path]:
    """Each bundled scenario's file, by name."""
    return {file.parent.name: file for file in sorted(data_folder().glob("*/scenario.toml"))}


def write_template(folder: str | os.PathLike[str], template: str = "market") -> Path:
    """Write all the files or none, replacing nothing. Returns the scenario file."""
    known = {path.name: path for path in sorted((data_folder() / "templates").iterdir())}
    if template.casefold() not in known:
        raise InputError(f"there is no template {template!r}. {suggestion(template, known)}")
    files = sorted(known[template.casefold()].iterdir())
    write_files(folder, {file.name: file.read_bytes() for file in files})
    return as_path(folder) / "scenario.toml"
