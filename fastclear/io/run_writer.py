"""Write a run folder so that a stop at any moment leaves it readable.

Files take their names only when they are whole, and count only once the manifest, which is
replaced last, lists them. Whatever it does not list is swept away by the next writer.
"""

import json
import platform
import shutil
from contextlib import ExitStack, suppress
from importlib import import_module
from pathlib import Path
from typing import Any, Self

import pyarrow as pa
from filelock import FileLock, Timeout

from fastclear.errors import InputError
from fastclear.io.files import TEMPORARY, AtomicFile, write_arrow
from fastclear.io.run_folder import FORMAT, MANIFEST, read_manifest
from fastclear.io.stored_scenario import describe
from fastclear.results.result import Result
from fastclear.results.tables import LOSSES

_LOCK, _STARTED = ".lock", ".fastclear"


def check_folder(folder: Path, resume: bool) -> None:
    """Refuse a folder where a run would overwrite something."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. Name a new folder for the output.")
    names = {path.name for path in folder.iterdir()} - {_LOCK} if folder.exists() else set()
    ours = MANIFEST in names or _STARTED in names
    if names and not (ours and resume):
        cure = "Add --resume to carry on with that run, or name" if ours else "Name"
        raise InputError(f"{folder} exists and is not empty. {cure} a new folder for the output.")


class RunWriter:
    """The one writer of a folder. `manifest` is None until there is one."""

    def __init__(self, folder: Path, resume: bool) -> None:
        self.folder, self._resume = folder, resume
        self.manifest: dict[str, Any] | None = None
        self.parts: list[dict[str, Any]] = []
        self._exit = ExitStack()
        self._part: tuple[AtomicFile, pa.RecordBatchFileWriter] | None = None
        self._rows = 0

    def __enter__(self) -> Self:
        check_folder(self.folder, self._resume)
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            self._exit.enter_context(FileLock(self.folder / _LOCK, timeout=0))
        except Timeout:
            cure = "Wait for it to end, or name another folder."
            raise InputError(f"another run is writing to {self.folder}. {cure}") from None
        except (PermissionError, NotADirectoryError) as error:
            cure = "Name another folder."
            raise InputError(f"cannot write to {self.folder}: {error.strerror}. {cure}") from None
        with self._exit:
            # Another run may have come and gone since the first check.
            check_folder(self.folder, self._resume)
            if (self.folder / MANIFEST).exists():
                self.manifest = read_manifest(self.folder)
            (self.folder / _STARTED).touch()
            self._exit = self._exit.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        with self._exit, suppress(OSError):
            if self._part:
                self._part[0].__exit__()

    def free_bytes(self) -> int:
        return shutil.disk_usage(self.folder).free

    def append(self, batches: list[pa.RecordBatch]) -> None:
        """Add rows to the open part."""
        if self._part is None:
            file = AtomicFile(self.folder, "losses")
            self._part, self._rows = (file, pa.ipc.new_file(file, LOSSES)), 0
        for batch in batches:
            self._part[1].write_batch(batch)
            self._rows += len(batch)

    def end_part(self, start: int, stop: int) -> None:
        """Close the open part, which holds these paths. It replaces any that starts there."""
        if self._part is None:
            return
        file, writer = self._part
        writer.close()
        entry = file.commit(self.folder, f"losses/part-{start:016}.arrow")
        self._part = None
        others = [part for part in self.parts if part["start"] != start]
        entry |= {"start": start, "stop": stop, "rows": self._rows}
        self.parts = sorted([*others, entry], key=lambda part: part["start"])

    def save(self, result: Result, state: pa.Table, state_paths: int, random_stream: int) -> None:
        """Record the result so far, with the state that a resumed run would start from."""
        checkpoint = f"checkpoints/{state_paths:016}"
        place = "" if result.details["complete"] else f"{checkpoint}/"
        tables = {
            name: write_arrow(self.folder, f"{place}{name}.arrow", table)
            for name, table in result.tables.items()
        }
        saved = write_arrow(self.folder, f"{checkpoint}/state.arrow", state)
        manifest = {
            "format": FORMAT,
            **{key: value for key, value in result.details.items() if key != "folder"},
            "random_stream": random_stream,
            "versions": _versions(),
            "scenario": self._scenario(result),
            "notes": list(result.notes),
            "tables": tables,
            "parts": self.parts,
            "state": saved | {"paths": state_paths},
        }
        (self.folder / "losses").mkdir(exist_ok=True)
        with AtomicFile(self.folder, MANIFEST) as file:
            file.write(json.dumps(manifest, indent=1, allow_nan=False).encode())
            file.commit(self.folder, MANIFEST, durable=True)
        self._sweep(manifest, checkpoint)
        self.manifest = manifest

    def _scenario(self, result: Result) -> Any:
        if self.manifest:
            return self.manifest["scenario"]
        return describe(
            result.scenario,
            lambda key, table: write_arrow(self.folder, f"scenario/{key}.arrow", table),
        )

    def _sweep(self, manifest: dict[str, Any], checkpoint: str) -> None:
        """Remove our own files that the manifest does not list. A user's files stay."""
        entries = *manifest["tables"].values(), *manifest["parts"], manifest["state"]
        listed = {self.folder / entry["file"] for entry in entries}
        ours = [self.folder / f"{name}.arrow" for name in manifest["tables"]]
        for pattern in ("losses/part-*.arrow", "checkpoints/*/*.arrow", f"{TEMPORARY}*"):
            ours += self.folder.glob(pattern)
        for path in set(ours) - listed:
            path.unlink(missing_ok=True)
        for path in set(self.folder.glob("checkpoints/*")) - {self.folder / checkpoint}:
            with suppress(OSError):
                path.rmdir()


def _versions() -> dict[str, str]:
    packages = ("fastclear", "numba", "numpy", "scipy", "pyarrow")
    versions = {name: import_module(name).__version__ for name in packages}
    return versions | {"python": platform.python_version(), "machine": platform.machine()}
