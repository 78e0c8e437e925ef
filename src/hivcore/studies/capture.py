"""Collect each replicate's warnings, whatever the filters of the process that runs it.

A filter that turned warnings into errors on the driver but not on a worker would make the results
depend on the executor. `warnings.catch_warnings` cannot be used from several threads, so the first
thread to arrive enters it for all, and the last to leave restores what was there.
"""

import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

_lock = threading.Lock()
_messages: dict[int, list[list[str]]] = {}
_restore = ExitStack()


@contextmanager
def captured_warnings() -> Iterator[list[str]]:
    """Append the warnings of this thread to a list instead of showing or raising them."""
    thread = threading.get_ident()
    messages: list[str] = []
    with _lock:
        if not _messages:
            _divert()
        _messages.setdefault(thread, []).append(messages)
    try:
        yield messages
    finally:
        with _lock:
            _messages[thread].pop()
            if not _messages[thread]:
                del _messages[thread]
            if not _messages:
                _restore.close()


def _divert() -> None:
    _restore.enter_context(warnings.catch_warnings())
    show = warnings.showwarning

    def collect(message: Warning | str, category: type[Warning], *place: Any) -> None:
        if nested := _messages.get(threading.get_ident()):
            nested[-1].append(f"{category.__name__}: {message}")
        else:
            show(message, category, *place)

    warnings.showwarning = collect  # type: ignore[assignment]
    warnings.simplefilter("always")
    # These come from the garbage collector, and belong to no replicate.
    warnings.simplefilter("ignore", ResourceWarning)
