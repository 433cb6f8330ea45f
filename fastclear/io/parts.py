"""The files that hold a run's losses. Each *part* has the rows of one range of paths."""

from pathlib import Path

import pyarrow as pa

from fastclear.io.files import AtomicFile, Buffers, Entry

_NAME = pa.dictionary(pa.int16(), pa.string())
_COLUMNS = (
    ("path", pa.int64(), "number of the path, from 0"),
    ("arrangement", _NAME, "name of the arrangement"),
    ("member", _NAME, "name of the member"),
    ("bilateral_loss", pa.float64(), "what the member loses on bilateral netting sets"),
    ("ccp_loss", pa.float64(), "what it loses through CCPs' loss sharing"),
    ("weight", pa.float64(), "the path's likelihood ratio; 1 under plain sampling"),
)
LOSSES = pa.schema(
    pa.field(name, kind, metadata={"description": meaning}) for name, kind, meaning in _COLUMNS
)
ROW_BYTES = sum(field.type.bit_width for field in LOSSES) // 8


class Part:
    """Rows lie in a temporary file until `end` names it. Arrow frames them, without a copy."""

    def __init__(self, root: Path) -> None:
        self.file = AtomicFile(root, "losses")
        self._rows = 0
        self._buffers = Buffers()
        self._writer = pa.ipc.new_file(self._buffers, LOSSES)

    def add(self, batches: list[pa.RecordBatch]) -> None:
        for batch in batches:
            self._writer.write_batch(batch)
            self._rows += len(batch)
        self.file.write(*self._buffers)
        self._buffers.clear()

    def end(self, start: int, stop: int) -> Entry:
        self._writer.close()
        self.file.write(*self._buffers)
        entry = self.file.commit(f"losses/part-{start:016}.arrow")
        return entry | {"start": start, "stop": stop, "rows": self._rows}
