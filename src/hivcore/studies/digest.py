"""A digest of scenarios and functions that is the same in every process and session."""

import dataclasses
import functools
import hashlib
import os
import re
import types
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

DEEPEST = 40


def digest(value: Any) -> str:
    """Equal for equal values, and for functions with the same code and the same variables."""
    return _digest(value, 0, {}).hex()[:32]


def _digest(value: Any, depth: int, seen: dict[int, tuple[Any, bytes]]) -> bytes:
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, str | bytes | int | float | complex):
        return hashlib.sha256(repr(value).encode()).digest()
    if id(value) not in seen and depth < DEEPEST:
        # Entered first, as objects may refer to one another; and kept alive, so ids are unique.
        seen[id(value)] = value, b""
        try:
            parts = [_digest(part, depth + 1, seen) for part in _parts(value)]
        except Exception:  # what cannot be looked into is taken to differ from everything
            parts = [os.urandom(16)]
        if isinstance(value, Mapping | set | frozenset):
            parts.sort()
        seen[id(value)] = value, hashlib.sha256(b"".join(parts)).digest()
    return seen.get(id(value), (None, b""))[1]


def _parts(value: Any) -> Iterator[Any]:
    if isinstance(value, Mapping):
        yield from value.items()
    elif isinstance(value, list | tuple | set | frozenset):
        yield from value
    elif isinstance(value, np.ndarray):
        yield from (value.shape, value.tolist() if value.dtype.hasobject else value.tobytes())
    elif isinstance(value, functools.partial):
        yield from (value.func, value.args, value.keywords)
    elif isinstance(value, types.MethodType):
        yield from (value.__func__, value.__self__)
    elif isinstance(value, types.FunctionType):
        yield from _function_parts(value)
    elif isinstance(value, types.CodeType):
        yield from (value.co_code, value.co_names, value.co_consts)
    elif isinstance(value, types.ModuleType | type):
        yield value.__name__
    else:
        yield from _object_parts(value)


def _function_parts(function: types.FunctionType) -> Iterator[Any]:
    if (function.__module__ or "").startswith("hivcore."):
        yield function.__module__, function.__qualname__
        return
    yield from (function.__code__, function.__defaults__, function.__kwdefaults__)
    for cell in function.__closure__ or ():
        try:
            yield cell.cell_contents
        except ValueError:  # a variable that has no value yet
            yield None
    for name in _names(function.__code__):
        used = function.__globals__.get(name)
        # Follow the user's own helpers, but not into the libraries that they call.
        foreign = isinstance(used, types.FunctionType) and used.__module__ != function.__module__
        yield getattr(used, "__code__", None) if foreign else used


def _names(code: types.CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _names(constant)


def _object_parts(value: Any) -> Iterator[Any]:
    yield type(value).__qualname__
    if isinstance(call := type(value).__call__, types.FunctionType):
        yield call
    if dataclasses.is_dataclass(value):
        yield {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    elif hasattr(value, "to_numpy"):
        yield from ([str(column) for column in getattr(value, "columns", ())], value.to_numpy())
    elif hasattr(value, "dist") and hasattr(value, "kwds"):  # a frozen scipy.stats distribution
        yield from (value.dist.name, value.args, value.kwds)
    elif getattr(value, "__dict__", None):
        yield vars(value)
    else:
        yield re.sub(r"0x[0-9a-fA-F]+", "", repr(value))
