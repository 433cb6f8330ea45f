"""Write a run folder so that a stop at any moment leaves it readable.

Files take their names only when they are whole, and count only once the manifest, which is
replaced last, lists them. Whatever it does not list is swept away by the next writer. A file
that another program holds open, as happens on Windows, is waited for or worked around.
"""

import errno
import json
import os
import platform
import time
import warnings
from collections.abc import Iterable
from contextlib import ExitStack, suppress
from importlib import import_module
from pathlib import Path, PurePosixPath
from typing import Any, Self

import pyarrow as pa

from fastclear.errors import InputError, listing
from fastclear.io import NEWEST_FORMAT, held
from fastclear.io.files import (
    LOCK,
    TEMPORARY,
    AtomicFile,
    Entry,
    flush_to_disk,
    is_intact,
    write_arrow,
)
from fastclear.io.lock import locked
from fastclear.io.output import output_folder
from fastclear.io.parts import DATASETS, Part
from fastclear.io.run_folder import (
    EXPORT,
    MANIFEST,
    REPORT,
    SCENARIO_KEYS,
    STARTING,
    Manifest,
    RunRecord,
    checksum,
    read_manifest,
    resume_command,
)
from fastclear.io.stored_scenario import describe
from fastclear.model.scenario import LABELS, Scenario
from fastclear.notes import Note, codes_of

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
# Less work than this is quicker to do again, after a power cut, than to wait for the disk.
_DURABLE_SECONDS = 2.0


def check_folder(folder: Path, resume: bool) -> None:
    """Refuse a folder that holds anything but a run which this one may carry on."""
    is_run = os.path.lexists(folder / MANIFEST)
    # A run that never reached its first manifest has nothing to lose.
    never_saved = not is_run and os.path.lexists(folder / STARTING)
    if never_saved or (is_run and resume):
        return
    if is_run:
        output_folder(folder, cure="Add --resume to carry on with that run, or name a new folder.")
    elif resume:
        output_folder(folder, cure=f"It has no {MANIFEST} to resume from. Name a new folder.")
    else:
        output_folder(folder)


class RunWriter:
    """The one writer of a folder. `manifest` is the one that it found there, if any.
    `folder` is as the user named it, for messages, and `root` is where it is.

    One thread may `append` while another saves. Any other call needs the writer to itself.
    """

    def __init__(self, folder: Path, resume: bool) -> None:
        self.folder = folder
        self._resume = resume
        self.manifest: Manifest | None = None
        self._exit = ExitStack()
        # The program around us may change its working folder.
        self.root = folder.absolute()
        self._parts: dict[str, Entry] = {}
        self._open: dict[str, Part] = {}
        self._checkpoints = 0
        self._scenario: dict[str, Any] = {}
        self._unflushed: list[Entry] = []
        # Whether the manifest on disk is an unfinished run's, whose files no later save replaces.
        self._has_checkpoint = False
        self._saved_at = time.monotonic()

    def __enter__(self) -> Self:
        check_folder(self.folder, self._resume)
        with ExitStack() as stack:
            try:
                self.folder.mkdir(parents=True, exist_ok=True)
                stack.enter_context(locked(self.folder / LOCK))
            except BlockingIOError:
                cure = "Wait for it to end, or name another folder."
                raise InputError(f"another run is writing to {self.folder}. {cure}") from None
            except OSError as error:
                if error.errno in _NO_ROOM:
                    raise
                problem = f"cannot write to {self.folder}: {error.strerror}. Name another folder."
                raise InputError(problem) from None
            # Another run may have come and gone since the first check.
            check_folder(self.folder, self._resume)
            if (self.folder / MANIFEST).exists():
                self._take_up(read_manifest(self.folder))
            else:
                (self.folder / STARTING).touch()
            self._exit = stack.pop_all()
        return self

    def _take_up(self, manifest: Manifest) -> None:
        self.manifest = manifest
        self._has_checkpoint = not manifest["complete"]
        self._parts = {part["file"]: part for part in manifest["parts"]}
        self._scenario = {key: manifest[key] for key in SCENARIO_KEYS if key in manifest}
        self._checkpoints = int(PurePosixPath(manifest["state"]["file"]).parent.name) + 1

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        if isinstance(error, OSError) and error.errno in _NO_ROOM and not error.filename:
            error.filename = str(self.folder)
        with self._exit:
            for part in self._open.values():
                part.file.discard()

    def _part(self, dataset: str) -> Part:
        if dataset not in self._open:
            self._open[dataset] = Part(self.root, dataset)
        return self._open[dataset]

    def append(self, rows: dict[str, list[pa.RecordBatch]]) -> None:
        """Add rows to each dataset. The caller may then reuse their memory."""
        for dataset, batches in rows.items():
            if filled := list(filter(len, batches)):
                self._part(dataset).add(filled)

    def end_part(self, datasets: Iterable[str], start: int, stop: int) -> None:
        """The rows since the last call are these paths'. They replace a part that starts there."""
        for dataset in datasets:
            # The first is written even if it is empty, so that any reader finds the columns.
            if dataset in self._open or start == 0 < stop:
                entry = self._part(dataset).end(start, stop)
                self._parts[entry["file"]] = entry
                del self._open[dataset]

    def save(self, result: RunRecord, state: pa.Table, about_state: dict[str, int]) -> None:
        """Record the result so far, and the state that a resumed run would start from."""
        root = self.root
        checkpoint = f"checkpoints/{self._checkpoints:06}/"
        self._checkpoints += 1
        durable = result.details["seconds"] > _DURABLE_SECONDS
        stored_state = write_arrow(root, f"{checkpoint}state.arrow", state, durable)
        self._scenario = self._scenario or self._store(result.scenario)
        # A resumed run may bring a title of its own.
        labels = {key: label for key in LABELS if (label := getattr(result.scenario, key))}
        self._scenario["scenario"] = self._scenario["scenario"] | labels
        while durable and self._unflushed:
            flush_to_disk(root / self._unflushed.pop()["file"])
        complete = result.details["complete"]
        # Only a finished run has tables at the top, where nobody can take them for less.
        tables = {
            name: self._write_at_top(f"{name}.arrow", table, checkpoint)
            if complete
            else write_arrow(root, f"{checkpoint}{name}.arrow", table)
            for name, table in result.tables.items()
        }
        warned = [self._stray_note(tables, checkpoint)] if complete and _strays(tables) else []
        manifest = {
            "format": NEWEST_FORMAT,
            **{key: value for key, value in result.details.items() if key != "folder"},
            "versions": _versions(),
            **self._scenario,
            "notes": [*warned, *result.notes],
            "note_codes": codes_of([*warned, *result.notes]),
            "tables": tables,
            "parts": [self._parts[file] for file in sorted(self._parts)],
            "state": stored_state | about_state,
        }
        manifest["checksum"] = checksum(manifest)
        (root / "losses").mkdir(exist_ok=True)
        if self._commit(manifest, durable):
            self.sweep(manifest, temporaries=complete)
        for note in warned:
            warnings.warn(note, stacklevel=1)

    def _commit(self, manifest: Manifest, durable: bool) -> bool:
        """Replace the manifest. A run goes on without a checkpoint that it can do without."""
        needed = manifest["complete"] or not self._has_checkpoint
        # It is worth waiting for as long as it would take to do the unsaved work again.
        wait = held.LONG_WAIT + time.monotonic() - self._saved_at if needed else held.SHORT_WAIT
        try:
            with AtomicFile(self.root, MANIFEST) as file:
                file.write(json.dumps(manifest, indent=1, allow_nan=False).encode())
                file.commit(MANIFEST, durable, wait)
        except held.HeldError:
            if needed:
                raise
            warnings.warn(
                f"another program has {self.folder / MANIFEST} open. The run goes on, but cannot "
                "save its progress or finish until that program lets go.",
                stacklevel=1,
            )
            return False
        self._has_checkpoint = not manifest["complete"]
        self._saved_at = time.monotonic()
        return True

    def _write_at_top(self, name: str, table: pa.Table, checkpoint: str) -> Entry:
        """A reader may keep an earlier table mapped for hours. The run is finished all the same."""
        try:
            return write_arrow(self.root, name, table, wait=held.SHORT_WAIT)
        except held.HeldError:
            aside = write_arrow(self.root, checkpoint + name, table)
            same = aside | {"file": name}
            return same if is_intact(self.root, same) else aside

    def _stray_note(self, tables: dict[str, Entry], checkpoint: str) -> Note:
        return Note(
            "held-tables",
            f"Out of date, because another program kept the file open: "
            f"{listing(f'{name}.arrow' for name in _strays(tables))}. The right tables are in "
            f"{checkpoint}, and fastclear reads those. To put them in place, close that program "
            f"and run: {resume_command(self.folder)}",
        )

    def _store(self, scenario: Scenario) -> dict[str, Any]:
        def store(key: str, table: pa.Table) -> Entry:
            self._unflushed.append(write_arrow(self.root, f"scenario/{key}.arrow", table))
            return self._unflushed[-1]

        return {
            "scenario": describe(scenario, store),
            "scenario_notes": list(scenario.market.notices),
            "scenario_note_codes": codes_of(scenario.market.notices),
        }

    def outdated(self, paths: int) -> list[Note]:
        """A note on each export or report in the folder that was made before the run grew."""
        before = self.manifest["paths"] if self.manifest else paths
        text = f"was made before this run grew to {paths:,} paths. Move it away, and make it again."
        return [
            Note(f"outdated:{name}", f"{self.folder / name} {text}")
            for name in (EXPORT, REPORT)
            if before < paths and (self.root / name).exists()
        ]

    def sweep(self, manifest: Manifest, temporaries: bool = True) -> None:
        """Remove our own files that the manifest does not list. A user's files stay.

        While a run goes on, its latest rows are among the temporaries.
        """
        root = self.root
        tables = {*manifest["tables"], *(self.manifest or manifest)["tables"]}
        files = [f"{name}.arrow" for name in tables]
        ours = [root / name for name in (STARTING, *files)]
        for dataset in DATASETS:
            ours += root.glob(f"{dataset}/part-{'[0-9]' * 16}.arrow")
        if temporaries:
            ours += root.glob(f"{TEMPORARY}*")
        # A run that was killed may have begun the next checkpoint.
        numbered = root.glob(f"checkpoints/{'[0-9]' * 6}")
        checkpoints = [path for path in numbered if int(path.name) <= self._checkpoints]
        ours += [path / name for path in checkpoints for name in ("state.arrow", *files)]
        entries = *manifest["tables"].values(), *manifest["parts"], manifest["state"]
        for path in set(ours) - {root / entry["file"] for entry in entries}:
            # Some systems cannot remove a file that a reader has open.
            with suppress(OSError):
                path.unlink()
        for path in checkpoints:
            with suppress(OSError):
                path.rmdir()


def _strays(tables: dict[str, Entry]) -> list[str]:
    return [name for name, entry in tables.items() if "/" in entry["file"]]


def _versions() -> dict[str, str]:
    packages = ("fastclear", "numba", "numpy", "scipy", "pyarrow")
    versions = {name: import_module(name).__version__ for name in packages}
    return versions | {"python": platform.python_version(), "machine": platform.machine()}
