"""Progress of long jobs, shown only where the caller asked and standard error is a terminal."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_wanted: ContextVar[bool] = ContextVar("progress", default=False)


@contextmanager
def showing_progress(wanted: bool = True) -> Iterator[None]:
    """Show, or hide, the progress of the jobs that run inside the block."""
    token = _wanted.set(wanted)
    try:
        yield
    finally:
        _wanted.reset(token)


@contextmanager
def track(description: str, total: int) -> Iterator[Callable[[int], None]]:
    """Gives a function to call with each amount of work done. Jobs inside the job show nothing."""
    if not (_wanted.get() and sys.stderr.isatty()):
        yield lambda amount: None
        return
    from rich.console import Console
    from rich.progress import Progress

    display = Progress(console=Console(stderr=True), transient=True, redirect_stdout=False)
    with display, showing_progress(False):
        task = display.add_task(description, total=total)
        yield lambda amount: display.advance(task, amount)
