"""Files that appear whole or not at all, and carry checksums."""

import codecs
import json
import os
import re
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, Self

import pyarrow as pa
import pyarrow.csv
import xxhash

from fastclear.io.held import patiently

# Unfinished files start with a dot, so that Arrow's datasets and shell globs pass over them.
TEMPORARY = ".writing-"
LOCK = ".fastclear-lock"
# What a spreadsheet would run as a formula, quoted or not; some also accept full-width signs.
_FORMULA = re.compile(r"[\t\r\n]|\s*[=+\-@\uff1d\uff0b\uff0d\uff20]")
# Linux caches a larger write in huge pages, which a virtual machine may first have to get back from
# its host. That can double the time of a streamed run.
_MOST_BYTES = 2**18

# What a manifest says of a file: its name in the folder, its size and its checksum.
Entry = dict[str, Any]


class AtomicFile:
    """A binary file that takes its name only on `commit`. Arrow can write to it, with no copy."""

    closed = False

    def __init__(self, root: Path, label: str) -> None:
        self._root = root
        self._temporary = root / f"{TEMPORARY}{label}"
        # A forked child would flush its copy of a buffer into the file.
        self._file = patiently(lambda: self._temporary.open("wb", buffering=0), self._temporary)
        self._hash = xxhash.xxh3_64()
        self._size = 0

    def write(self, data: bytes | pa.Buffer) -> None:
        rest = memoryview(data)
        self._size += len(rest)
        while rest:
            written = self._file.write(rest[:_MOST_BYTES])
            self._hash.update(rest[:written])
            rest = rest[written:]

    def commit(self, name: str, durable: bool = False, wait: float | None = None) -> Entry:
        """Give the file its name. A `durable` one is on the disk by then.

        `HeldError` follows if another program holds either name for longer than `wait`.
        """
        path = self._root / name
        if durable:
            os.fsync(self._file.fileno())
        self._file.close()
        path.parent.mkdir(parents=True, exist_ok=True)
        patiently(lambda: os.replace(self._temporary, path), path, wait)
        return {"file": name, "bytes": self._size, "xxh3": self._hash.hexdigest()}

    def discard(self) -> None:
        """Remove the file, unless it was committed."""
        with suppress(OSError):
            self._file.close()
        with suppress(OSError):
            self._temporary.unlink()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.discard()


def write_arrow(
    root: Path, name: str, table: pa.Table, durable: bool = False, wait: float | None = None
) -> Entry:
    with AtomicFile(root, "table") as file:
        with pa.ipc.new_file(file, table.schema) as writer:
            writer.write_table(table)
        return file.commit(name, durable, wait)


def csv_bytes(table: pa.Table) -> bytes:
    """A CSV file that is safe to open in a spreadsheet."""
    inert = pa.table(list(map(_inert_column, table.columns)), list(map(_inert, table.column_names)))
    sink = pa.BufferOutputStream()
    pyarrow.csv.write_csv(inert, sink)
    content = bytes(sink.getvalue())
    # Without the mark, Excel reads accented names in the machine's own code page.
    return content if content.isascii() else codecs.BOM_UTF8 + content


def _inert_column(column: pa.ChunkedArray) -> pa.Array | pa.ChunkedArray:
    kind = column.type.value_type if pa.types.is_dictionary(column.type) else column.type
    if pa.types.is_nested(kind):
        texts = [v if v is None else json.dumps(v, ensure_ascii=False) for v in column.to_pylist()]
        return pa.array(texts, pa.string())
    if kind in (pa.string(), pa.large_string()):
        return pa.array([text and _inert(text) for text in column.to_pylist()], pa.string())
    return column


def _inert(text: str) -> str:
    return f"'{text}" if _FORMULA.match(text) else text


def flush_to_disk(path: Path) -> None:
    with patiently(partial(path.open, "rb+"), path) as file:
        os.fsync(file.fileno())


def is_intact(root: Path, entry: Entry, thorough: bool = True) -> bool:
    """Whether a file has its entry's size and, if `thorough`, its checksum."""
    path = root / entry["file"]
    if not path.is_file() or path.stat().st_size != entry["bytes"]:
        return False
    if not thorough:
        return True
    digest = xxhash.xxh3_64()
    with patiently(partial(path.open, "rb"), path) as file:
        while data := file.read(2**20):
            digest.update(data)
    return bool(digest.hexdigest() == entry["xxh3"])


def read_bytes(path: Path) -> bytes:
    """A file's content. On Windows, opening it fails in the moment that a writer replaces it."""
    return patiently(path.read_bytes, path)


def read_arrow(root: Path, entry: Entry) -> pa.Table | None:
    """The table, or None if its file is missing or damaged."""
    try:
        data = read_bytes(root / entry["file"]) if is_intact(root, entry, False) else b""
    except FileNotFoundError:
        return None
    intact = xxhash.xxh3_64_hexdigest(data) == entry["xxh3"]
    return pa.ipc.open_file(data).read_all() if intact else None
