"""Files that appear whole or not at all, and carry checksums."""

import os
from pathlib import Path
from typing import Any, Self

import pyarrow as pa
import xxhash

# Unfinished files start with a dot, so that Arrow's datasets and shell globs pass over them.
TEMPORARY = ".writing-"


class AtomicFile:
    """A binary file that takes its name only on `commit`."""

    closed = False

    def __init__(self, folder: Path, label: str) -> None:
        self._temporary = folder / f"{TEMPORARY}{label}"
        self._file = self._temporary.open("wb")
        self._hash = xxhash.xxh3_64()

    def write(self, data: Any) -> int:
        self._hash.update(data)
        return self._file.write(data)

    def commit(self, root: Path, name: str, durable: bool = False) -> dict[str, Any]:
        """Move the file to `root / name`, and return its entry for a manifest."""
        size = self._file.tell()
        if durable:
            self._file.flush()
            os.fsync(self._file.fileno())
        self._file.close()
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        os.replace(self._temporary, root / name)
        return {"file": name, "bytes": size, "xxh3": self._hash.hexdigest()}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        try:
            self._file.close()
        finally:
            self._temporary.unlink(missing_ok=True)


def write_arrow(root: Path, name: str, table: pa.Table) -> dict[str, Any]:
    with AtomicFile(root, "table") as file:
        with pa.ipc.new_file(file, table.schema) as writer:
            writer.write_table(table)
        return file.commit(root, name)


def is_intact(root: Path, entry: dict[str, Any], thorough: bool = True) -> bool:
    """Whether a file has its entry's size and, if `thorough`, its checksum."""
    path = root / entry["file"]
    if not path.is_file() or path.stat().st_size != entry["bytes"]:
        return False
    digest = xxhash.xxh3_64()
    with path.open("rb") as file:
        while thorough and (data := file.read(2**20)):
            digest.update(data)
    return not thorough or digest.hexdigest() == entry["xxh3"]


def read_arrow(root: Path, entry: dict[str, Any]) -> pa.Table | None:
    """The table, or None if its file is missing or damaged."""
    try:
        data = (root / entry["file"]).read_bytes()
    except FileNotFoundError:
        return None
    intact = xxhash.xxh3_64_hexdigest(data) == entry["xxh3"]
    return pa.ipc.open_file(data).read_all() if intact else None
