"""Open run folders. Only JSON and Arrow are read, so opening one never runs code."""

import json
import os
import re
from itertools import zip_longest
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import pyarrow as pa
import xxhash

from fastclear.errors import InputError, listing
from fastclear.io import NEWEST_FORMAT
from fastclear.io.files import Entry, is_intact, read_arrow, read_bytes
from fastclear.io.output import as_path
from fastclear.io.parts import DATASETS, dataset_of
from fastclear.io.shell import shell_word
from fastclear.io.stored_scenario import rebuild
from fastclear.model.scenario import Scenario
from fastclear.notes import Note

if TYPE_CHECKING:
    import pyarrow.dataset

MANIFEST = "manifest.json"
# Marks a folder as ours until it has a manifest.
STARTING = ".fastclear-starting"
# Where the commands put a run's exported tables and its report, by default.
EXPORT, REPORT = "tables", "report.html"
SCENARIO_KEYS = ("scenario", "scenario_notes", "scenario_note_codes")
# Earlier formats lack these.
_CODES = ("note_codes", "scenario_note_codes")
# The manifest's keys that describe the folder. All others are the result's details.
_STRUCTURE = (
    *("format", "versions", "scenario", "scenario_notes", "notes"),
    *("tables", "parts", "state", "checksum"),
)
# Versions are left out of the checksum, so that they can be judged whatever else has changed.
_UNCHECKED = ("format", "random_stream", "versions", "checksum")
_FILE = re.compile(r"([\w-]+/)*[\w-]+\.arrow")

Manifest = dict[str, Any]


class RunRecord(NamedTuple):
    """All that a folder holds of a run, but for its datasets."""

    tables: dict[str, pa.Table]
    scenario: Scenario
    notes: tuple[str, ...]
    details: dict[str, Any]


def resume_command(folder: Path) -> str:
    return f"fastclear run --resume --out {shell_word(folder)}"


def checksum(manifest: Manifest) -> str:
    checked = [(key, manifest[key]) for key in sorted(manifest) if key not in _UNCHECKED]
    return str(xxhash.xxh3_64_hexdigest(json.dumps(checked).encode()))


def read_manifest(folder: Path) -> Manifest:
    path = folder / MANIFEST
    if not path.is_file():
        raise InputError(_why_no_run(folder))
    try:
        manifest: Manifest = json.loads(read_bytes(path))
        if manifest["format"] > NEWEST_FORMAT:
            raise InputError(
                f"{path} has format {manifest['format']}, and this fastclear reads up to "
                f"{NEWEST_FORMAT}. Upgrade fastclear."
            )
        if missing := [key for key in (*_STRUCTURE, "random_stream") if key not in manifest]:
            raise KeyError(*missing)
        if manifest["checksum"] != checksum(manifest):
            raise ValueError("its scenario, seed or other entries are not as they were written")
        for entry in (*manifest["tables"].values(), *manifest["parts"], manifest["state"]):
            _check_entry(entry)
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError) as error:
        fault = f"it has no {error}" if isinstance(error, KeyError) else error
        cure = "Restore it from a copy, or run again into a new folder."
        raise InputError(f"{path} is damaged: {fault}. {cure}") from None
    return manifest


def _why_no_run(folder: Path) -> str:
    if (folder / STARTING).exists():
        return f"{folder} holds an incomplete run with no paths yet. If it has stopped, run again."
    if folder.is_dir():
        fault = f"it has no {MANIFEST}"
    else:
        fault = "it is a file" if folder.exists() else "there is no such folder"
    return f"{folder} is not a run: {fault}. Name the folder given to `fastclear run --out`."


def _check_entry(entry: Entry) -> Entry:
    if missing := {"bytes", "xxh3"} - entry.keys():
        raise KeyError(min(missing))
    if not _FILE.fullmatch(name := entry["file"]):
        raise ValueError(f"{name!r} is no Arrow file in the folder")
    return entry


def stored_scenario(folder: Path, manifest: Manifest) -> Scenario:
    def fetch(entry: Entry) -> pa.Table:
        if (table := read_arrow(folder, _check_entry(entry))) is None:
            cure = "Restore it from a copy, or run again into a new folder."
            raise InputError(f"{folder / entry['file']} is missing or damaged. {cure}")
        return table

    try:
        return rebuild(manifest["scenario"], fetch, _notes(manifest, "scenario_note"))
    except InputError:
        raise
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f"{folder / MANIFEST}: its scenario is damaged ({error}).") from None


def _notes(manifest: Manifest, kind: str) -> list[str]:
    notes = zip_longest(manifest[f"{kind}s"], manifest.get(f"{kind}_codes", ()))
    return [Note(code, text) if code else text for text, code in notes]


def _damage(folder: Path, names: list[str]) -> str:
    verb = "is" if len(names) == 1 else "are"
    return f"{listing(names)} {verb} missing or damaged. Recompute with: {resume_command(folder)}"


def read(folder: str | os.PathLike[str], *, verify: bool = True) -> RunRecord:
    """A run's tables as they are stored. `verify` checks the datasets against their checksums."""
    folder = as_path(folder, "folder")
    manifest = read_manifest(folder)
    while True:
        tables = {name: read_arrow(folder, entry) for name, entry in manifest["tables"].items()}
        lost = [manifest["tables"][name]["file"] for name, table in tables.items() if table is None]
        if not lost:
            break
        # A run that is still going replaces its tables from time to time.
        earlier, manifest = manifest, read_manifest(folder)
        if manifest == earlier:
            raise InputError(f"{folder}: {_damage(folder, lost)}")
    notes = _notes(manifest, "note")
    damaged = [part["file"] for part in manifest["parts"] if not is_intact(folder, part, verify)]
    if damaged:
        notes.insert(0, Note("damaged", f"The tables are sound, but {_damage(folder, damaged)}"))
    details = {key: value for key, value in manifest.items() if key not in _STRUCTURE + _CODES}
    details["folder"] = str(folder.absolute())
    return RunRecord(tables, stored_scenario(folder, manifest), tuple(notes), details)


def open_dataset(folder: Path, name: str, paths: int) -> "pyarrow.dataset.Dataset":
    """The rows of the first `paths` paths, after checking each file."""
    import pyarrow.dataset

    # Parts are only ever added, so a result keeps its own rows while its run goes on.
    listed = read_manifest(folder)["parts"]
    parts = [part for part in listed if dataset_of(part) == name and part["stop"] <= paths]
    if damaged := [part["file"] for part in parts if not is_intact(folder, part)]:
        raise InputError(f"{folder}: {_damage(folder, damaged)}")
    files = [str(folder / part["file"]) for part in parts]
    return pyarrow.dataset.dataset(files, schema=DATASETS[name], format="arrow")
