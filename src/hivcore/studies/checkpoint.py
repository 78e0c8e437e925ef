"""A study's checkpoint: a header line, then one line for each finished block.

Every line after the header is a checksum and a JSON record. A line counts only if its checksum
holds, so a record is there whole or not at all, wherever the writer was killed; and the cost of
adding one does not grow with the study.
"""

import base64
import json
import os
import time
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from hivcore.report.files import write_text
from hivcore.studies.replicates import Block, Chunk

FORMAT = "hivcore study checkpoint"
FORMAT_VERSION = 1
SYNC_SECONDS = 5.0
_OPENING = json.dumps({"format": FORMAT})[:-1].encode()


class Checkpoint:
    """The contents of a checkpoint file, and the means to add to it.

    Attributes
    ----------
    header : dict or None
        What identifies the study; None if none has been started here.
    blocks : list of Block
    digests : set of str
        Digests of the functions that are known to give these blocks.
    """

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path)
        self.header: dict[str, Any] | None = None
        self.blocks: list[Block] = []
        self.digests: set[str] = set()
        self._synced = time.monotonic()
        if self.path.is_dir():
            raise ValueError(f"checkpoint must name a file, but {self.path} is a folder")
        if self.path.exists():
            self._read()

    def start(self, header: dict[str, Any]) -> None:
        """Create the file, or check that it belongs to this study."""
        if self.header is None:
            line = json.dumps({"format": FORMAT, "format_version": FORMAT_VERSION, **header})
            write_text(self.path, line + "\n")
            return
        different = [key for key, value in header.items() if self.header.get(key) != value]
        if different:
            raise self.refusal(f"it was made with other values of {' and '.join(different)}")

    def refusal(self, reason: str) -> ValueError:
        """The error for a checkpoint that is not this study's."""
        return ValueError(
            f"the checkpoint {self.path} belongs to a different study: {reason}. "
            "Name another file, or delete this one to start again"
        )

    def add_block(self, block: Block) -> None:
        self._append(
            {
                "chunk": block.chunk,
                "names": block.names,
                "codes": block.codes.tolist(),
                "replicates": block.replicates.tolist(),
                "values": base64.b64encode(block.values.astype("<f8").tobytes()).decode(),
                "failures": block.failures,
                "warnings": block.warnings,
            }
        )

    def add_digest(self, digest: str) -> None:
        if digest not in self.digests:
            self.digests.add(digest)
            self._append({"digest": digest})

    def _append(self, record: dict[str, Any]) -> None:
        payload = json.dumps(record, separators=(",", ":")).encode()
        with self.path.open("ab") as file:
            # The line break comes first, to part this record from a half-written one.
            file.write(b"\n%08x %s" % (zlib.crc32(payload), payload))
            if time.monotonic() > self._synced + SYNC_SECONDS:
                file.flush()
                os.fsync(file.fileno())
                self._synced = time.monotonic()

    def _read(self) -> None:
        with self.path.open("rb") as file:
            self.header = self._read_header(file.readline(4096))
            for line in file:
                checksum, _, payload = line.rstrip(b"\r\n").partition(b" ")
                if not payload or checksum != b"%08x" % zlib.crc32(payload):
                    continue
                record = json.loads(payload)
                if "digest" in record:
                    self.digests.add(record["digest"])
                else:
                    self.blocks.append(_block(record))

    def _read_header(self, line: bytes) -> dict[str, Any] | None:
        if line.startswith(_OPENING[: len(line)]) and not line.endswith(b"\n"):
            return None  # empty, or cut off before any replicate had run
        try:
            header: dict[str, Any] = json.loads(line) if line.startswith(_OPENING) else {}
            version = header["format_version"]
        except (ValueError, KeyError):
            raise ValueError(
                f"{self.path} is not a checkpoint of a study, or its first line is damaged. "
                "It has been left alone: name another file"
            ) from None
        if version > FORMAT_VERSION:
            raise ValueError(f"the checkpoint {self.path} needs a later version of hivcore")
        return header


def _block(record: dict[str, Any]) -> Block:
    return Block(
        chunk=Chunk(*record["chunk"]),
        names=record["names"],
        codes=np.array(record["codes"], dtype=np.int64),
        replicates=np.array(record["replicates"], dtype=np.int64),
        values=np.frombuffer(base64.b64decode(record["values"]), "<f8").reshape(-1, 4),
        failures=[tuple(failure) for failure in record["failures"]],
        warnings=[tuple(warning) for warning in record["warnings"]],
        seconds=0.0,
    )
