"""The values of Python, NumPy, pandas, polars and Arrow as JSON. None of those libraries is imported."""

import json
from collections.abc import Iterable, Iterator, Mapping, Set
from datetime import date, time, timedelta
from decimal import Decimal
from enum import Enum
from numbers import Real
from typing import Any
from uuid import UUID

_PANDAS_MISSING = {"NAType", "NaTType"}
_PANDAS_TEXT = {"Interval", "Period"}
_TO_LIST = ("tolist", "to_list", "to_pylist")
"""An array has one of these methods, by its library."""


def plain(value: Any, path: str = "") -> Any:
    """The same in JSON's types. Every kind of missing value is None; `path` names the value in an error."""
    kind = type(value)
    if value is None or kind is str or kind is int or kind is bool:
        return value
    if isinstance(value, float):
        return None if value != value else float(value)
    if kind.__name__ in _PANDAS_MISSING:  # NaT is a datetime too
        return None
    if isinstance(value, Enum):
        return plain(value.value, path)
    if isinstance(value, str | UUID) or kind.__name__ in _PANDAS_TEXT:
        return str(value)
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, timedelta):
        return f"{value.total_seconds():.6f}".rstrip("0").removesuffix(".") + "s"
    if isinstance(value, Decimal):
        return _from_decimal(value)
    if is_frame(value):
        raise TypeError(f"{path}: a DataFrame is a batch. Give one of its rows, or use a method for batches.")
    if is_record(value):
        return record(value.items(), path)
    if isinstance(value, tuple) and hasattr(value, "_asdict"):
        return plain(value._asdict(), path)
    if getattr(value, "shape", None) == () and hasattr(value, "dtype"):
        return _from_numpy(value, path)
    if isinstance(value, Real):
        return int(value) if isinstance(value, int) else plain(float(value))
    if hasattr(kind, "as_py"):  # one of Arrow's scalars
        return plain(value.as_py(), path)
    if isinstance(value, Set):  # in one order in every process, so that a repeated request is the same
        return sorted((plain(item, path) for item in value), key=repr)
    if isinstance(value, list | tuple | range) or any(hasattr(kind, name) for name in _TO_LIST):
        return [plain(item, path) for item in value]
    raise TypeError(f"{path}: a value of type {kind.__name__} cannot be sent. Make it a number or a string.")


def record(pairs: Iterable[tuple[Any, Any]], path: str) -> dict[str, Any]:
    """An object whose keys are text."""
    result: dict[str, Any] = {}
    for key, value in pairs:
        name = key if type(key) is str else text(key)
        inner = f"{path}.{name}" if path else name
        if name in result:
            raise ValueError(f"{inner}: this name is given twice. Rename or drop one.")
        result[name] = plain(value, inner)
    return result


def text(key: object) -> str:
    """A name or a label as text. The levels of a MultiIndex are joined by dots."""
    if isinstance(key, tuple):
        return ".".join(map(text, key))
    value = plain(key, "a name")
    return value if isinstance(value, str) else json.dumps(value)


def encode(value: object) -> bytes:
    """Plain data as JSON. Infinity and broken Unicode are kept, for the service to refuse by name."""
    return json.dumps(value, separators=(",", ":"), ensure_ascii=False).encode(errors="backslashreplace")


def is_frame(value: object) -> bool:
    """Whether this is a table of pandas, polars or Arrow."""
    return any(hasattr(type(value), name) for name in ("itertuples", "iter_rows", "column_names"))


def is_record(value: object) -> bool:
    """Whether this is a mapping or a Series."""
    return isinstance(value, Mapping) or (hasattr(type(value), "items") and not is_frame(value))


def rows(table: Any, path: str) -> Iterator[Any]:
    """The rows of a DataFrame, without its index, or the items of any other iterable, as plain data."""
    if is_frame(table):
        names, cells = _names_and_rows(table)
        cells = cells if names else [()] * len(table)  # without columns, no library gives any rows
        return (record(zip(names, row, strict=True), f"{path}[{at}]") for at, row in enumerate(cells))
    if type(table).__name__ == "LazyFrame":
        raise TypeError(f"`{path}` takes a DataFrame; call `collect()` on a LazyFrame first.")
    if isinstance(table, str | bytes | Mapping):
        raise TypeError(f"`{path}` takes a list or a DataFrame, not a {type(table).__name__}.")
    return (plain(row, f"{path}[{at}]") for at, row in enumerate(table))


def _names_and_rows(table: Any) -> tuple[list[Any], Iterable[Iterable[Any]]]:
    if hasattr(type(table), "itertuples"):  # pandas
        return list(table.columns), table.itertuples(index=False, name=None)
    if hasattr(type(table), "iter_rows"):  # polars
        return table.columns, table.iter_rows()
    return table.column_names, zip(*(column.to_pylist() for column in table.columns), strict=True)


def _from_decimal(value: Decimal) -> int | float | None:
    if value.is_nan():
        return None
    # A whole number may be an identifier, which a float would round.
    whole = value.is_finite() and value.adjusted() < 300 and value == value.to_integral_value()
    return int(value) if whole else float(value)


def _from_numpy(value: Any, path: str) -> Any:
    if value.dtype.kind == "f":
        return plain(float(value))
    if value.dtype.kind in "mM" and isinstance(value.item(), int):  # finer than Python's microseconds
        value = value.astype(f"{value.dtype.kind}8[us]")
    return plain(value.item(), path)
