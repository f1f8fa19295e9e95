"""Which column a flag or a setting means."""

from collections.abc import Collection, Sequence

from app.errors import CommandError
from app.files.cells import listed, name_key, tidy
from oracles.tags import tag_of


def match_name(wanted: str, names: Collection[str]) -> str | None:
    """The name that is spelled exactly so, or else the only one that is spelled much like it."""
    if tidy(wanted) in names:
        return tidy(wanted)
    alike = [name for name in names if name_key(name) == name_key(wanted)]
    return alike[0] if len(alike) == 1 else None


def find_name(wanted: str, flag: str, names: Sequence[str], layout: Sequence[str]) -> str:
    """The column with this name or position. `layout` tells, for the error, how the file was read."""
    if name := match_name(wanted, names):
        return name
    names = [name for name in names if not tag_of(name)]
    if wanted.removeprefix("-").isdecimal() and 0 < abs(position := int(wanted)) <= len(names):
        return names[position - 1 if position > 0 else position]
    raise CommandError(
        f"{flag} {wanted!r} is not a column. The columns are {listed(names)}. Give a name, or a position "
        f"from 1 to {len(names)}, with -1 the last. The file was read as: {'; '.join(layout)}."
    )
