"""What the two commands share: finding cases, choosing among them, and writing tables."""

import argparse
import importlib
import pkgutil
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

TABLES = Path(__file__).parents[2] / "docs" / "tables"


def parser(description: str | None) -> argparse.ArgumentParser:
    """The options of both commands."""
    options = argparse.ArgumentParser(description=description)
    options.add_argument("names", nargs="*", help="run only cases whose name starts with these")
    options.add_argument("--list", action="store_true", help="list the cases, and run none")
    return options


def find_cases(
    package: str, name_of: Callable[[Any], str], wanted: Sequence[str]
) -> dict[str, Any]:
    """The `CASES` of the package's modules, by the name MODULE.CASE."""
    cases = {}
    for module in pkgutil.iter_modules(importlib.import_module(package).__path__):
        if wanted and not any(module.name.startswith(w.partition(".")[0]) for w in wanted):
            continue
        for case in getattr(importlib.import_module(f"{package}.{module.name}"), "CASES", ()):
            name = f"{module.name}.{name_of(case)}"
            if name in cases:
                raise SystemExit(f"Two cases are named {name}.")
            cases[name] = case
    for start in wanted:
        if not any(name.startswith(start) for name in cases):
            raise SystemExit(f"No case's name starts with {start!r}; --list shows them.")
    return {name: c for name, c in cases.items() if not wanted or name.startswith(tuple(wanted))}


def markdown(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """A table that reads as well in a terminal as on a page."""
    lines = [headings, *([cell.replace("|", r"\|") for cell in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    lines.insert(1, ["-" * width for width in widths])
    return "".join(f"| {' | '.join(map(str.ljust, line, widths))} |\n" for line in lines)


def write_table(name: str, text: str) -> None:
    """Write a file for the manual to include."""
    TABLES.mkdir(exist_ok=True)
    (TABLES / f"{name}.md").write_text(text, encoding="utf-8")
    print(f"Wrote docs/tables/{name}.md")
