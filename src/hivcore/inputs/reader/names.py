"""Matching the names that the user gives to those in the file."""

from collections.abc import Sequence

from hivcore.inputs.errors import DataError, suggest
from hivcore.inputs.reader.cells import name_key


def matches(name: str, names: Sequence[str]) -> list[int]:
    """Give the positions of a name, ignoring case and spacing unless it is there exactly."""
    key = name_key(name)
    exact = [j for j, other in enumerate(names) if other == name]
    return exact or [j for j, other in enumerate(names) if name_key(other) == key]


def position(name: str, names: Sequence[str]) -> int:
    """Give the position of the one column that a name can mean."""
    found = matches(name, names)
    if len(found) == 1:
        return found[0]
    if found:
        raise DataError(
            f"The file has {len(found)} columns called {name!r}",
            remedy="Give them different names.",
        )
    raise DataError(f"The file has no column {name!r}", remedy=suggest(name, names))
