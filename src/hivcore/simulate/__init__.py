"""Gathers each model's simulate."""

import importlib
from typing import Any


def __getattr__(name: str) -> Any:
    names = []
    for package in ("hazards", "events", "intervened", "recency", "surveillance"):
        try:
            module = importlib.import_module("hivcore.{}.simulate".format(package))
        except ModuleNotFoundError:
            continue
        names += module.__all__
        if name in module.__all__:
            return getattr(module, name)
    if name == "__all__":
        return names
    raise AttributeError(name)
