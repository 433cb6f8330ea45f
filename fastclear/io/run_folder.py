"""Open run folders. Only JSON and Arrow are read, so opening one never runs code."""

import json
import os
from pathlib import Path, PurePosixPath
from typing import TYPE_CHECKING, Any

import pyarrow as pa

from fastclear.errors import InputError, listing
from fastclear.io.files import is_intact, read_arrow
from fastclear.io.stored_scenario import rebuild
from fastclear.model.scenario import Scenario
from fastclear.results.result import Result
from fastclear.results.tables import LOSSES

if TYPE_CHECKING:
    import pyarrow.dataset

FORMAT = 1
MANIFEST = "manifest.json"
# The manifest's keys that describe the folder. All others are the result's details.
_STRUCTURE = (
    "format",
    "random_stream",
    "versions",
    "scenario",
    "notes",
    "tables",
    "parts",
    "state",
)


def read_manifest(folder: Path) -> dict[str, Any]:
    path = folder / MANIFEST
    if not path.is_file():
        fault = f"it has no {MANIFEST}" if folder.is_dir() else "there is no such folder"
        raise InputError(f"{folder} is not a run: {fault}. Name the folder given to --out.")
    try:
        manifest = json.loads(path.read_bytes())
        if manifest["format"] > FORMAT:
            raise InputError(
                f"{path} has format {manifest['format']}, and this fastclear reads up to "
                f"{FORMAT}. Upgrade fastclear."
            )
        if missing := [key for key in (*_STRUCTURE, "paths", "complete") if key not in manifest]:
            raise KeyError(*missing)
        for entry in (*manifest["tables"].values(), *manifest["parts"], manifest["state"]):
            _check_entry(entry)
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        cure = "Restore it from a copy, or run again into a new folder."
        raise InputError(f"{path} is damaged ({type(error).__name__}: {error}). {cure}") from None
    return manifest


def _check_entry(entry: dict[str, Any]) -> dict[str, Any]:
    name, _, _ = entry["file"], entry["bytes"], entry["xxh3"]
    if PurePosixPath(name).is_absolute() or ".." in name or "\\" in name or ":" in name:
        raise ValueError(f"{name!r} is outside the folder")
    return entry


def stored_scenario(folder: Path, manifest: dict[str, Any]) -> Scenario:
    def fetch(entry: dict[str, Any]) -> pa.Table:
        if (table := read_arrow(folder, _check_entry(entry))) is None:
            raise InputError(f"{folder / entry['file']} is missing or damaged. Restore it.")
        return table

    try:
        return rebuild(manifest["scenario"], fetch)
    except InputError:
        raise
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f"{folder / MANIFEST}: its scenario is damaged ({error}).") from None


def _cure(folder: Path) -> str:
    return f"Recompute with: fastclear run --resume --out {folder}"


def read(folder: str | os.PathLike[str], *, verify: bool = True) -> Result:
    """Open a finished, running or interrupted run. `complete` says which it is.

    A damaged file of losses is named in the notes. `verify=False` checks only those files' sizes,
    and not their checksums, which saves reading them.
    """
    folder = Path(folder)
    manifest = read_manifest(folder)
    while True:
        tables = {name: read_arrow(folder, entry) for name, entry in manifest["tables"].items()}
        lost = [manifest["tables"][name]["file"] for name, table in tables.items() if table is None]
        if not lost:
            break
        # A run that is still going replaces its tables from time to time.
        earlier, manifest = manifest, read_manifest(folder)
        if manifest == earlier:
            raise InputError(f"{folder}: {listing(lost)} is missing or damaged. {_cure(folder)}")
    notes = list(manifest["notes"])
    damaged = [part["file"] for part in manifest["parts"] if not is_intact(folder, part, verify)]
    if damaged:
        text = f"{listing(damaged)} is missing or damaged; the tables are unaffected."
        notes.insert(0, f"{text} {_cure(folder)}")
    details = {key: value for key, value in manifest.items() if key not in _STRUCTURE}
    details |= {"folder": str(folder.absolute()), "random_stream": manifest["random_stream"]}
    return Result("simulate", tables, stored_scenario(folder, manifest), tuple(notes), details)


def open_losses(folder: Path) -> "pyarrow.dataset.Dataset":
    """Exactly the rows that the tables count, after checking each file."""
    import pyarrow.dataset

    parts = read_manifest(folder)["parts"]
    if damaged := [part["file"] for part in parts if not is_intact(folder, part)]:
        raise InputError(f"{folder}: {listing(damaged)} is missing or damaged. {_cure(folder)}")
    files = [str(folder / part["file"]) for part in parts]
    return pyarrow.dataset.dataset(files, schema=LOSSES, format="arrow")
