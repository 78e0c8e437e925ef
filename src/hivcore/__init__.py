"""Rates from HIV data that were only partly observed."""

import importlib
import importlib.util
from typing import Any

__version__ = "0.1.0"

_HOMES = {
    "DataError": "inputs.errors",
    "DataWarning": "inputs.errors",
    "ConvergenceWarning": "inputs.errors",
    "HivcoreWarning": "inputs.errors",
    "SurveyDesign": "inference.design",
    "Result": "inference.result",
    "compare": "inference.comparison",
    "load": "_load",
    "read_table": "inputs.reader",
}


def __getattr__(name: str) -> Any:
    if name in ("simulate", "datasets"):
        return importlib.import_module(f"hivcore.{name}")
    if name in _HOMES:
        return getattr(importlib.import_module(f"hivcore.{_HOMES[name]}"), name)
    for package in ("hazards", "events", "intervened", "recency", "surveillance", "studies"):
        if name != package and importlib.util.find_spec(f"hivcore.{package}"):
            module = importlib.import_module(f"hivcore.{package}")
            if name in getattr(module, "__all__", ()):
                globals()[name] = getattr(module, name)
                return globals()[name]
    raise AttributeError(f"module 'hivcore' has no attribute {name!r}")
