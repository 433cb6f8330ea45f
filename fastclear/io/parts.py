"""The files that hold a run's datasets. Each *part* has one's rows for one range of paths."""

from pathlib import Path

import pyarrow as pa

from fastclear.io.files import AtomicFile, Entry

_NAME = pa.dictionary(pa.int16(), pa.string())


def _schema(**amounts: str) -> pa.Schema:
    columns = (
        ("path", pa.int64(), "number of the path, from 0"),
        ("arrangement", _NAME, "name of the arrangement"),
        ("member", _NAME, "name of the member"),
        *((name, pa.float64(), meaning) for name, meaning in amounts.items()),
        ("weight", pa.float64(), "the path's likelihood ratio; 1 under plain sampling"),
    )
    return pa.schema(
        pa.field(name, kind, metadata={"description": meaning}) for name, kind, meaning in columns
    )


# Each lies in the folder of its name.
DATASETS = {
    "losses": _schema(
        bilateral_loss="what the member loses on bilateral netting sets",
        ccp_loss="what it loses through CCPs' loss sharing",
    ),
    "causes": _schema(unpaid="what the member's default leaves unpaid, bilaterally and at CCPs"),
}


def row_bytes(dataset: str) -> int:
    return int(sum(field.type.bit_width for field in DATASETS[dataset])) // 8


def dataset_of(part: Entry) -> str:
    return str(part["file"].partition("/")[0])


class Part:
    """Rows lie in a temporary file until `end` names it."""

    def __init__(self, root: Path, dataset: str) -> None:
        self.file = AtomicFile(root, dataset)
        self._dataset = dataset
        self._rows = 0
        self._writer = pa.ipc.new_file(self.file, DATASETS[dataset])

    def add(self, batches: list[pa.RecordBatch]) -> None:
        for batch in batches:
            self._writer.write_batch(batch)
            self._rows += len(batch)

    def end(self, start: int, stop: int) -> Entry:
        self._writer.close()
        entry = self.file.commit(f"{self._dataset}/part-{start:016}.arrow")
        return entry | {"start": start, "stop": stop, "rows": self._rows}
