"""Hand chunks of replicates to this thread, to threads, to an executor or to a Dask client."""

import os
import pickle
import time
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from concurrent import futures
from typing import Any

from hivcore.studies.replicates import Block, Chunk, Job, Outcome, pack, run_replicates

# Long enough to hide the cost of sending a chunk, short enough for the progress bar and Ctrl-C.
CHUNK_SECONDS = 0.2
LARGEST_CHUNK = 10_000

Keep = Callable[[Block], None]


class Backlog:
    """The replicates still to run, cut into chunks by how fast the last ones went."""

    def __init__(self, chunks: Iterable[Chunk]) -> None:
        self._chunks = deque(chunks)
        self._remaining = sum(chunk.size for chunk in self._chunks)
        self._size = 1

    def __bool__(self) -> bool:
        return bool(self._chunks)

    def take(self, workers: int) -> Chunk:
        """The next chunk. Chunks shrink towards the end, so that the workers finish together."""
        whole = self._chunks.popleft()
        size = min(whole.size, self._size, 1 + self._remaining // (2 * workers))
        chunk = whole._replace(stop=whole.start + size)
        self._remaining -= whole.size
        self._put_back(whole, chunk)
        return chunk

    def finish(self, chunk: Chunk, block: Block) -> None:
        """Learn from a block, and take back any of its chunk that it had no time for."""
        self._put_back(chunk, block.chunk)
        affordable = CHUNK_SECONDS * block.chunk.size / max(block.seconds, 1e-9)
        self._size = max(1, int(min(affordable, 4 * self._size, LARGEST_CHUNK)))

    def _put_back(self, whole: Chunk, head: Chunk) -> None:
        if head.stop < whole.stop:
            self._chunks.appendleft(whole._replace(start=head.stop))
            self._remaining += whole.stop - head.stop


def run_chunks(
    jobs: Sequence[Job], chunks: Iterable[Chunk], keep: Keep, *, workers: int, executor: Any
) -> None:
    """Run every replicate of the chunks, and call `keep` in this thread with each block."""
    backlog = Backlog(chunks)
    if executor is None and workers == 1:
        _run_here(jobs, backlog, keep)
    elif executor is None:
        with futures.ThreadPoolExecutor(workers, thread_name_prefix="hivcore-study") as pool:
            _run_on(pool, lambda: workers, jobs, backlog, keep)
    elif hasattr(executor, "get_executor"):
        # Dask would take two calls with equal arguments for one, unless told they are impure.
        pool = executor.get_executor(pure=False)
        _run_on(pool, _DaskThreads(executor, workers), jobs, backlog, keep)
    else:
        size = max(workers, getattr(executor, "_max_workers", None) or os.cpu_count() or 1)
        _run_on(executor, lambda: size, jobs, backlog, keep)


def check_executor(executor: Any, jobs: Sequence[Job]) -> None:
    """Refuse what is no executor, and work that cannot be sent to this one."""
    if executor is not None and not hasattr(executor, "submit"):
        raise TypeError(
            "executor must be a concurrent.futures executor or a dask.distributed client, "
            f"not {type(executor).__name__}"
        )
    if isinstance(executor, futures.ProcessPoolExecutor):
        try:
            pickle.dumps(jobs)
        except (pickle.PicklingError, AttributeError, TypeError) as error:
            raise TypeError(
                f"the study cannot be sent to other processes ({error}). Define simulate and "
                "estimate at the top level of a module, not as lambdas or inside a function"
            ) from error


def _run_here(jobs: Sequence[Job], backlog: Backlog, keep: Keep) -> None:
    while backlog:
        chunk = backlog.take(workers=1)
        outcomes: list[Outcome] = []
        started = time.perf_counter()
        try:
            jobs[chunk.scenario].run(chunk, outcomes)
        finally:
            block = pack(chunk, outcomes, time.perf_counter() - started)
            if outcomes:
                keep(block)
        backlog.finish(chunk, block)


def _run_on(
    pool: futures.Executor,
    count_workers: Callable[[], int],
    jobs: Sequence[Job],
    backlog: Backlog,
    keep: Keep,
) -> None:
    running: dict[futures.Future[Block], Chunk] = {}
    try:
        while backlog or running:
            workers = count_workers()
            # One chunk at work and one waiting for each worker, so that none is ever idle.
            while backlog and len(running) < 2 * workers:
                chunk = backlog.take(workers)
                running[pool.submit(run_replicates, jobs[chunk.scenario], chunk)] = chunk
            for future in futures.wait(running, 1.0, futures.FIRST_COMPLETED).done:
                block = future.result()
                backlog.finish(running.pop(future), block)
                keep(block)
    finally:
        for future in running:
            if not future.cancel() and future.done() and future.exception() is None:
                keep(future.result())


class _DaskThreads:
    """The number of threads in a cluster, which may grow or shrink, asked for once a second."""

    def __init__(self, client: Any, at_least: int) -> None:
        self._client, self._at_least = client, at_least
        self._threads, self._asked = 0, -float("inf")

    def __call__(self) -> int:
        if time.monotonic() > self._asked + 1:
            self._threads = sum(self._client.nthreads().values())
            self._asked = time.monotonic()
        return max(self._threads, self._at_least)
