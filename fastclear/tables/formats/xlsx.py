"""What a workbook's XML says and python-calamine does not pass on.

Calamine returns an error or an uncalculated formula as a blank, drops a typed per cent sign, and
takes memory for every cell up to the farthest. So such sheets are rewritten before it sees them.
"""

import io
import re
import struct
import zipfile
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import PurePosixPath
from xml.etree import ElementTree

from fastclear.tables import limits
from fastclear.tables.sheet import UNCALCULATED, markless

_CELL = re.compile(rb"<(\w+:|)c\b([^>]*?)(?:/>|>(.*?)</\1c>)", re.S)
_PLACE = re.compile(rb"""(\sr=["'])([A-Z]{0,3})(\d+)(?=["'])""")
_FORMULA = re.compile(rb"<(?:\w+:)?f[\s>/]")
_VALUE = re.compile(rb"<(?:\w+:)?v(?:\s[^>]*)?>([^<]+)")
_TYPE = re.compile(rb"""\st=["'](\w+)["']""")
_ERROR = re.compile(rb"""t=(["'])e\1""")
# Calamine panics on such a number in a cell that is formatted as a date.
_FAR_BELOW_ZERO = re.compile(rb"v>-(\d{10}|[\d.]+[eE]\+?\d)")
_ODS_ERROR = re.compile(rb'<table:table-cell[^>]*calcext:value-type="error"[^>]*>')
# A thousand or more empty rows.
_ODS_GAP = re.compile(
    rb'(number-rows-repeated=")\d{4,}("[^>]*>\s*(?:<(?![^>]*value)[^>]*/>\s*)*</table:table-row>)'
)
# The flag for dates counted from 1904, in .xlsx, .ods and .xlsb.
_FROM_1904 = {
    "xl/workbook.xml": rb"""date1904=["'](1|true)""",
    "content.xml": rb'null-date[^>]*"1904-',
    "xl/workbook.bin": rb"(?s)\A.{,400}?\x99\x01.[\x01\x21\x09\x29]",
}
_XLS_FROM_1904 = b"\x22\x00\x02\x00\x01\x00\x0e\x00\x02\x00"
# The record BrtWsDim: a sheet's first and last row, and first and last column.
_XLSB_EXTENT = re.compile(rb"\x94\x01\x10(.{16})", re.S)
_MERGED = re.compile(rb"""(mergeCell ref=["'])([A-Z]+)(\d+):([A-Z]+)(\d+)""")
_STYLE = re.compile(rb"""\ss=["'](\d+)["']""")
# The records of .xls for a cell that is an error, and for a formula that gives one.
_XLS_ERROR = re.compile(
    rb"\x05\x02\x08\x00.{7}\x01|\x06\x00.[\x00-\x20].{6}\x02\x00.{4}\xff\xff", re.S
)
_XLSB_ERRORS = (3, 11, 14)
_ODS = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
# The first and last cell of a merged range, each as a row and a column from 0.
Range = tuple[tuple[int, int], tuple[int, int]]
_DENSE_CELLS = 2_000_000


@dataclass
class Mended:
    """A workbook's bytes, and by sheet: the number that each row had, where rows were closed up,
    and the places (row from 1, column from 0) of formulas that may never have been calculated.

    `merged` is for .ods alone. `typed_units` has the "%" or "bp" that a style shows as mere text.
    """

    data: bytes
    from_1904: bool = False
    hides_errors: bool = False
    calculated: bool | None = None
    merged: dict[str, list[Range]] | None = None
    typed_units: dict[bytes, bytes] = field(default_factory=dict)
    numbers: dict[str, list[int]] = field(default_factory=dict)
    zeros: dict[str, list[tuple[int, int]]] = field(default_factory=dict)


def mend(data: bytes) -> Mended:
    """The workbook with its errors as text, and without the empty space before far cells."""
    if not data.startswith(b"PK"):
        return Mended(data, _XLS_FROM_1904 in data, bool(_XLS_ERROR.search(data)))
    book = Mended(data)
    changed = {}
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        parts = archive.namelist()
        book.from_1904 = any(
            re.search(flag, archive.read(part))
            for part, flag in _FROM_1904.items()
            if part in parts
        )
        sheets = _sheet_parts(archive) if "xl/_rels/workbook.xml.rels" in parts else {}
        if sheets:
            book.calculated = _was_calculated(archive)
        if "xl/styles.xml" in parts:
            book.typed_units = _typed_units(archive.read("xl/styles.xml"))
        if "content.xml" in parts:
            sheets = {"": "content.xml"}
        for name, part in sheets.items():
            xml = archive.read(part)
            mended = _mend_sheet(xml, name, book) if name else _mend_ods(xml, book)
            if mended != xml:
                changed[part] = mended
        for part in parts:
            # Cut short, such a sheet is refused like any that cannot be read, and the others open.
            if part.startswith("xl/worksheets/") and _is_vast_xlsb(archive, part):
                changed[part] = b"\x81"
            elif part.startswith("xl/worksheets/") and part.endswith(".bin"):
                book.hides_errors |= any(k in _XLSB_ERRORS for k in _records(archive.read(part)))
        if changed:
            with zipfile.ZipFile(buffer := io.BytesIO(), "w") as copy:
                for part in dict.fromkeys(parts):
                    copy.writestr(part, changed.get(part) or archive.read(part))
            book.data = buffer.getvalue()
    return book


def _was_calculated(archive: zipfile.ZipFile) -> bool | None:
    """Libraries ask for a calculation on opening, and spreadsheets leave traces of theirs."""
    settings = archive.read("xl/workbook.xml")
    if re.search(rb"""fullCalcOnLoad=["'](1|true)""", settings):
        return False
    has_traces = "xl/calcChain.xml" in archive.namelist() or b'appName="Calc"' in settings
    return True if has_traces else None


def _typed_units(styles: bytes) -> dict[bytes, bytes]:
    """By style. The format 0.00"%" shows 1 as 1.00%, where 0.00% would show it as 100.00%."""
    root = ElementTree.fromstring(styles)
    units = {}
    for form in root.iterfind("{*}numFmts/{*}numFmt"):
        pieces = re.split(r'("[^"]*"|\\.)', form.get("formatCode", ""))
        typed = re.search(r"%|\bbp(?=s?\b)", re.sub(r'["\\]', "", "".join(pieces[1::2])))
        if typed and "%" not in "".join(pieces[::2]):
            units[form.get("numFmtId")] = typed[0].encode()
    forms = (style.get("numFmtId") for style in root.iterfind("{*}cellXfs/{*}xf"))
    return {b"%d" % n: units[form] for n, form in enumerate(forms) if form in units}


def _records(sheet: bytes) -> Iterator[int]:
    """The kind of each record of an .xlsb sheet. Kinds and sizes take seven bits a byte."""
    at = 0
    while at < len(sheet):
        head = []
        for _ in range(2):
            number = shift = 0
            for byte in sheet[at : at + 4]:
                number |= (byte & 127) << shift
                shift += 7
                at += 1
                if byte < 128:
                    break
            head.append(number)
        yield head[0]
        at += head[1]


def _is_vast_xlsb(archive: zipfile.ZipFile, part: str) -> bool:
    with archive.open(part) as sheet:
        found = _XLSB_EXTENT.search(sheet.read(200)) if part.endswith(".bin") else None
    _, rows, _, columns = struct.unpack("<4I", found[1]) if found else (0, 0, 0, 0)
    return bool((rows + 1) * (columns + 1) > limits.WORKBOOK_CELLS)


def _sheet_parts(archive: zipfile.ZipFile) -> dict[str, str]:
    """The file in the archive for each sheet's name."""
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    targets = {link.get("Id"): link.get("Target", "") for link in links}
    parts = {part.casefold(): part for part in archive.namelist()}
    found = {}
    for sheet in ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet"):
        link = next((value for key, value in sheet.items() if key.endswith("}id")), None)
        target = str(PurePosixPath("/xl", targets.get(link, "")))[1:].casefold()
        if target in parts:
            found[sheet.get("name", "")] = parts[target]
    return found


def _mend_ods(xml: bytes, book: Mended) -> bytes:
    xml = _ODS_ERROR.sub(_ods_text, _ODS_GAP.sub(rb"\g<1>2\2", xml))
    book.merged = defaultdict(list)
    for table in ElementTree.fromstring(xml).iter(f"{_ODS}table") if b"-spanned" in xml else ():
        book.merged[table.get(f"{_ODS}name", "")] = list(_ods_ranges(table))
    return xml


def _ods_ranges(table: ElementTree.Element) -> Iterator[Range]:
    def count(element: ElementTree.Element, what: str) -> int:
        text = element.get(f"{_ODS}number-{what}", "")
        return int(text) if text.isdecimal() else 1

    r = 0
    for row in table.iter(f"{_ODS}table-row"):
        c = 0
        for cell in row:
            last = r + count(cell, "rows-spanned") - 1, c + count(cell, "columns-spanned") - 1
            if last != (r, c):
                yield (r, c), last
            c += count(cell, "columns-repeated")
        r += count(row, "rows-repeated")


def _ods_text(tag: re.Match[bytes]) -> bytes:
    bare = re.sub(rb'\s(office|calcext):[\w-]*value[\w-]*="[^"]*"', b"", tag[0])
    return bare.replace(b" ", b' office:value-type="string" ', 1)


def _mend_sheet(xml: bytes, name: str, book: Mended) -> bytes:
    xml = _close_up(_ERROR.sub(b't="str"', xml), name, book)
    if not (book.typed_units or _FORMULA.search(xml) or _FAR_BELOW_ZERO.search(xml)):
        return xml
    zeros: list[tuple[int, int]] = []
    has_result = False

    def mend_cell(cell: re.Match[bytes]) -> bytes:
        nonlocal has_result
        attributes = cell[2]
        body = cell[3] or b""
        value = _VALUE.search(body)
        kind = _TYPE.search(attributes)
        is_text = bool(kind and kind[1] != b"n")
        if _FORMULA.search(body):
            if not value and not (kind and kind[1] in (b"str", b"inlineStr")):
                return _as_text(cell, UNCALCULATED.encode())
            if value and value[1] not in (b"0", b"0.0"):
                has_result = True
            elif place := _PLACE.search(attributes):
                zeros.append((int(place[3]), _column_number(place[2]) - 1))
        if _FAR_BELOW_ZERO.search(body):
            return _STYLE.sub(b"", cell[0], count=1)
        style = _STYLE.search(attributes)
        if value and style and style[1] in book.typed_units and not is_text:
            return _as_text(cell, markless(float(value[1])).encode() + book.typed_units[style[1]])
        return cell[0]

    xml = _CELL.sub(mend_cell, xml)
    calculated = has_result if book.calculated is None else book.calculated
    book.zeros[name] = [] if calculated else zeros
    return xml


def _as_text(cell: re.Match[bytes], text: bytes) -> bytes:
    parts = {b"ns": cell[1], b"attributes": _TYPE.sub(b"", cell[2]), b"text": text}
    return b'<%(ns)bc%(attributes)b t="str"><%(ns)bv>%(text)b</%(ns)bv></%(ns)bc>' % parts


def _close_up(xml: bytes, name: str, book: Mended) -> bytes:
    """A mostly empty sheet, with each run of empty rows or columns cut down to one."""
    last = _PLACE.search(xml, max(xml.rfind(b"<row "), xml.rfind(b":row "), 0))
    wide = set(re.findall(rb"""r=["']([A-Z]{2,3})\d""", xml))
    area = int(last[3]) * max(map(_column_number, wide), default=26) if last else 0
    # A cell takes some 30 bytes of XML, so this sheet is at least a thirtieth full.
    if area <= max(_DENSE_CELLS, len(xml)):
        return xml
    xml = _CELL.sub(lambda cell: cell[0] if cell[3] else b"", xml)
    places = [found.groups()[1:] for found in _PLACE.finditer(xml) if found[2]]
    places += [
        end for found in _MERGED.finditer(xml) for end in (found.group(2, 3), found.group(4, 5))
    ]
    rows = _renumbered({int(row) for _, row in places})
    columns = _renumbered({_column_number(letters) for letters, _ in places})
    book.numbers[name] = list(rows)

    def moved(letters: bytes, row: bytes) -> bytes:
        return b"%b%d" % (
            letters and _letters(columns[_column_number(letters)]),
            rows.get(int(row), 1),
        )

    xml = _MERGED.sub(lambda at: at[1] + moved(at[2], at[3]) + b":" + moved(at[4], at[5]), xml)
    return _PLACE.sub(lambda at: at[1] + moved(at[2], at[3]), xml) if places else xml


def _renumbered(used: set[int]) -> dict[int, int]:
    kept = sorted((used | {number - 1 for number in used}) - {0})
    return {old: new for new, old in enumerate(kept, 1)}


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**power for power, letter in enumerate(reversed(letters)))


def _letters(number: int) -> bytes:
    return _letters((number - 1) // 26) + bytes([65 + (number - 1) % 26]) if number else b""
