"""A result's page and tables on disk, and which earlier ones it may replace.

A page holds its kind and its own checksum, and an export's `details` hold its kind and each table's
checksum. Only a file that still matches them is replaced, so no edit by a user is lost either.
"""

import json
import os
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import pyarrow as pa
from xxhash import xxh3_64_hexdigest as checksum

from fastclear.errors import raise_if_any
from fastclear.io.files import csv_bytes
from fastclear.io.output import as_path, holds, output_folder, page_path, write_all
from fastclear.model.roster import Words
from fastclear.notes import codes_of

# Details that differ between two runs with the same figures, and that an export leaves out.
_PASSING = ("seconds", "folder")
_SEAL = re.compile(rb'<meta name="generator" content="fastclear [^"]*">\n')


def check_destinations(
    kind: str, tables: Iterable[str], report: object, out: object, overwrite: bool
) -> None:
    """Refuse a page, or tables as CSV, that could not be written."""
    if report is not None:
        file = page_path(report)
        _check_free([file], _earlier_page(file, kind), kind, overwrite)
    if out is not None:
        folder = as_path(out)
        files = [folder / f"{name}.csv" for name in (*tables, "notes", "details")]
        _check_free(files, _earlier_tables(folder / "details.csv", kind), kind, overwrite)


def save(
    result: Any,
    report: object = None,
    out: object = None,
    format: str = "csv",
    overwrite: bool = False,
) -> list[Path]:
    """Write a result's page to `report` and its tables to `out`: all the files, or none."""
    contents: dict[Path, bytes] = {}
    earlier: dict[Path, bool] = {}
    if report is not None:
        from fastclear.show.page import page

        file = page_path(report)
        contents[file] = _sealed(page(result._shown()).encode(), result.kind)
        earlier |= _earlier_page(file, result.kind)
    if out is not None:
        folder = as_path(out)
        format = Words("format", ("csv", "parquet")).pick(format)
        contents |= {folder / name: data for name, data in _exported(result, format).items()}
        earlier |= _earlier_tables(folder / f"details.{format}", result.kind)
    new = [file for file, data in contents.items() if not holds(file, data)]
    if new:
        _check_free(new, earlier, result.kind, overwrite)
    write_all(contents, earlier if overwrite else ())
    return list(contents)


def _check_free(files: list[Path], earlier: dict[Path, bool], kind: str, overwrite: bool) -> None:
    """`earlier` holds the files that this kind of result wrote, and whether each is unchanged."""
    if overwrite:
        raise_if_any(
            f"{file} is not as fastclear wrote it for {kind}, so it is not overwritten. "
            "Move it away, or write somewhere else."
            for file in dict.fromkeys([*files, *earlier])
            if os.path.lexists(file) and not earlier.get(file)
        )
    else:
        raise_if_any(
            f"{file} already exists. Add --overwrite (overwrite=True) to replace what {kind} "
            "wrote before, or write somewhere else."
            for file in [file for file in files if earlier.get(file)][:1]
        )
    for file in files:
        output_folder(file.parent, [] if file in earlier and overwrite else [file.name])


def _sealed(page: bytes, kind: str) -> bytes:
    seal = f'<meta name="generator" content="fastclear {kind} {checksum(page)}">\n'
    return page.replace(b"<title>", seal.encode() + b"<title>", 1)


def _earlier_page(file: Path, kind: str) -> dict[Path, bool]:
    page = file.read_bytes() if _is_plain_file(file) else b""
    if _SEAL.search(page) is None:
        return {}
    return {file: _sealed(_SEAL.sub(b"", page, count=1), kind) == page}


def _earlier_tables(details: Path, kind: str) -> dict[Path, bool]:
    """The files of the export that `details` belongs to, if it is of this kind."""
    if not _is_plain_file(details):
        return {}
    try:
        table = _read(details)
        said = dict(zip(table["key"].to_pylist(), table["value"].to_pylist(), strict=True))
        checksums = dict(json.loads(said["checksums"]))
    except (KeyError, TypeError, ValueError):
        return {}
    if said.get("kind") != kind:
        return {}
    # The folder is listed, so that no name in `details` can lead out of it.
    files = [file for file in details.parent.iterdir() if file.name in checksums]
    return {details: True} | {
        file: _is_plain_file(file) and checksum(file.read_bytes()) == checksums[file.name]
        for file in files
    }


def _is_plain_file(path: Path) -> bool:
    return os.path.isfile(path) and not path.is_symlink()


def _exported(result: Any, format: str) -> dict[str, bytes]:
    """The content of NAME.csv or NAME.parquet for each table, the notes and the details."""
    encode = csv_bytes if format == "csv" else _parquet
    tables = {**result.tables, "notes": _texts(code=codes_of(result.notes), note=result.notes)}
    files = {f"{name}.{format}": encode(table) for name, table in tables.items()}
    details = {
        "kind": result.kind,
        **{key: getattr(result.scenario, key, "") for key in ("title", "unit")},
        **{key: value for key, value in result.details.items() if key not in _PASSING},
        "checksums": {name: checksum(data) for name, data in files.items()},
    }
    values = [
        value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
        for value in details.values()
    ]
    return files | {f"details.{format}": encode(_texts(key=list(details), value=values))}


def _texts(**columns: Sequence[str | None]) -> pa.Table:
    return pa.table({name: pa.array(texts, pa.string()) for name, texts in columns.items()})


def _parquet(table: pa.Table) -> bytes:
    import pyarrow.parquet

    sink = pa.BufferOutputStream()
    pyarrow.parquet.write_table(table, sink)
    return bytes(sink.getvalue())


def _read(file: Path) -> pa.Table:
    import pyarrow.csv
    import pyarrow.parquet

    data = pa.BufferReader(file.read_bytes())
    if file.suffix == ".parquet":
        return pyarrow.parquet.ParquetFile(data).read()
    return pyarrow.csv.read_csv(data, parse_options=pa.csv.ParseOptions(newlines_in_values=True))
