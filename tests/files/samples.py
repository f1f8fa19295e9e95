"""One clean table, and ways to write it and to read it back."""

import csv
import io
import random
from datetime import date, timedelta

from app.files.options import ReadOptions
from app.files.parts import find_parts
from app.files.reader import DataFile
from service.features.reader import read_text

COLUMNS = ["age", "region", "amount", "visits", "joined", "member", "churn"]


def customers(count=120, seed=0):
    rng = random.Random(seed)
    rows = []
    for _ in range(count):
        age, region = rng.randint(18, 80), rng.choice(["north", "New York", "Zürich", "a, b", None])
        rows.append(
            {
                "age": age,
                "region": region,
                "amount": None if rng.random() < 0.1 else round(rng.uniform(-900, 9000), 2),
                "visits": rng.randint(0, 5000),
                "joined": date(2023, 1, 1) + timedelta(rng.randint(0, 600)),
                "member": rng.random() < 0.5,
                "churn": "yes" if (age > 50) != (region == "north") else "no",
            }
        )
    return rows


def as_text(rows, header=COLUMNS, missing="", delimiter=",", quoting=csv.QUOTE_MINIMAL, **spellings):
    """The rows as CSV; a keyword for a column gives the function that spells its values."""
    text = io.StringIO()
    writer = csv.writer(text, delimiter=delimiter, quoting=quoting, lineterminator="\n")
    writer.writerows([header] if header else [])
    for row in rows:
        writer.writerow(missing if v is None else spellings.get(name, str)(v) for name, v in row.items())
    return text.getvalue()


def expected(rows):
    """The values that the rows stand for, column by column, worked out without the reader."""

    def value(item):
        if isinstance(item, bool):
            return str(item).lower()
        return (item - date(1899, 12, 30)).days if isinstance(item, date) else item

    return [[value(row[name]) for row in rows] for name in rows[0]]


def understood(value):
    """A time as its number, and a boolean in one spelling, as the feature layer reads them."""
    reading = isinstance(value, str) and read_text(value)
    return (
        reading.value if reading and (reading.kind == "time" or reading.value in ("true", "false")) else value
    )


def read(path, content=None, label="-1", **options):
    """A file's values by column, and the notes on how it was read."""
    if content is not None:
        path.write_bytes(content.encode() if isinstance(content, str) else content)
    with DataFile.open(find_parts([path]) or path, ReadOptions(**options), label) as file:
        columns = [file.column(name) for name in file.surveys]
        values = {
            column.name: [
                understood(value)
                for block in file.blocks()
                for value in column.values(block.cells(column.name))
            ]
            for column in columns
        }
        return values, "\n".join(file.notes())
