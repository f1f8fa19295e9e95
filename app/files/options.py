"""What the person says about a file. Whatever is left out is worked out from the file itself."""

from dataclasses import dataclass
from typing import Literal

from service.features.times import DateOrder

DecimalMark = Literal["point", "comma"]
Quote = Literal["double", "single"]
Ragged = Literal["skip", "pad"]


@dataclass(frozen=True)
class ReadOptions:
    """Each field is the flag of the same name."""

    encoding: str | None = None
    delimiter: str | None = None
    quote: Quote | None = None
    sheet: str | None = None
    skip_rows: int | None = None
    header: bool | None = None
    ragged: Ragged | None = None
    rename_duplicates: bool = False
    decimal: DecimalMark | None = None
    date_order: DateOrder | None = None
    missing: tuple[str, ...] | None = None
    ignore: tuple[str, ...] = ()
    """The tags of these lists are not read, so there may be any number of them."""
