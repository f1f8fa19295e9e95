"""Parquet, with each type read as its writer meant it."""

from collections.abc import Callable, Iterator, Sequence
from typing import IO

import pyarrow as pa
from pyarrow.parquet import ParquetFile

from app.errors import CommandError
from app.files.cells import BLOCK_ROWS, Block, tidy
from app.files.records import gather
from service.features.settings import ROW_INDEX


class ParquetRecords:
    """A Parquet file, a batch at a time."""

    def __init__(self, open_bytes: Callable[[], IO[bytes]], ignored: Sequence[str]) -> None:
        self._open, self._ignored = open_bytes, ignored
        self.indexes: list[str] = []
        self.categories: list[str] = []

    def blocks(self) -> Iterator[Block]:
        """The data, from its first row."""
        return gather(enumerate(self._records(), 1), self._ignored)

    def notes(self) -> list[str]:
        """How the file was read."""
        return [
            "Parquet",
            *(f"left out as the row index of a saved table: {name!r}" for name in self.indexes),
        ]

    def _records(self) -> Iterator[object]:
        try:
            # Spark's timestamps reach the year 9999, and a count of nanoseconds only 2262.
            with self._open() as stream, ParquetFile(stream, coerce_int96_timestamp_unit="us") as file:
                # pandas stores an unnamed index as a column.
                self.indexes = [name for name in file.schema_arrow.names if ROW_INDEX.fullmatch(name)]
                self.categories = _categories(file.schema_arrow)
                schema = pa.schema(_for_python(f) for f in file.schema_arrow if f.name not in self.indexes)
                for batch in file.iter_batches(BLOCK_ROWS, use_threads=False):
                    table = pa.Table.from_batches([batch]).select(schema.names).cast(schema, safe=False)
                    yield from table.to_pylist(maps_as_pydicts="lossy")
        except (pa.ArrowException, KeyError, OverflowError, ValueError) as error:
            raise CommandError(f"The Parquet file cannot be read: {error}") from None


def _categories(schema: pa.Schema) -> list[str]:
    """The Categoricals without an order. Only pandas's own notes tell of one whose values are no text."""
    names = [field.name for field in schema if pa.types.is_dictionary(field.type) and not field.type.ordered]
    for column in (schema.pandas_metadata or {}).get("columns", ()):
        if column["pandas_type"] == "categorical" and not (column["metadata"] or {}).get("ordered"):
            names.append(column["field_name"])
    return list(dict.fromkeys(map(tidy, names)))


def _for_python(field: pa.Field) -> pa.Field:
    """Python's times stop at microseconds, and a context's keys are text."""
    kind = field.type
    if pa.types.is_timestamp(kind):
        return field.with_type(pa.timestamp("us", kind.tz))
    if pa.types.is_duration(kind):
        return field.with_type(pa.duration("us"))
    if pa.types.is_time64(kind):
        return field.with_type(pa.time64("us"))
    if pa.types.is_struct(kind):
        return field.with_type(pa.struct(map(_for_python, kind)))
    if pa.types.is_map(kind):
        return field.with_type(pa.map_(pa.string(), _for_python(kind.item_field)))
    if pa.types.is_list(kind) or pa.types.is_large_list(kind):
        return field.with_type(pa.large_list(_for_python(kind.value_field)))
    return field
