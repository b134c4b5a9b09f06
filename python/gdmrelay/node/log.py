# SPDX-License-Identifier: GPL-3.0-or-later
"""A node's log: one JSON object on each line. docs/nodes.md lists their keys."""

import json
import os
import sys
import threading
from collections.abc import Iterator

from gdmrelay.link.tally import Record
from gdmrelay.link.transfer.output import named_in_errors

FORMAT = 1
_MAX_LINE_LEN = 1 << 20


class Log:
    """Each line goes out in one write, so the log is whole however the node ends."""

    def __init__(self, path: str | os.PathLike[str], settings: Record) -> None:
        self._file = open(path, "wb", buffering=0)  # noqa: SIM115
        self._lock = threading.Lock()
        self.write({"kind": "start", "format": FORMAT, **settings})

    def write(self, record: Record) -> None:
        line = json.dumps(record, separators=(",", ":")).encode() + b"\n"
        with self._lock, named_in_errors(self._file.name):
            if not self._file.closed:
                try:
                    self._file.write(line)
                except OSError:
                    self._file.close()  # so that the node can still report its end
                    raise

    def close(self) -> None:
        with self._lock:
            self._file.close()


def read_log(path: str | os.PathLike[str]) -> Iterator[Record]:
    """The records of a log, the "start" first. One that is still being written can be read."""
    with open(path, encoding="utf-8-sig", errors="replace") as file:
        started = False
        for number, line in enumerate(iter(lambda: file.readline(_MAX_LINE_LEN), ""), 1):
            if not line.strip():
                continue
            try:
                record = json.loads(line)
                kind = record["kind"]
            except (ValueError, TypeError, KeyError, RecursionError):
                if started and not line.endswith("\n") and len(line) < _MAX_LINE_LEN:
                    print(f"{path}: line {number} is cut short, and is skipped", file=sys.stderr)
                    return
                raise ValueError(
                    f"{path}: line {number} is no log record: give a file that --log wrote"
                ) from None
            if not started and (kind, record.get("format")) != ("start", FORMAT):
                raise ValueError(
                    f"{path} does not start as a log of format {FORMAT} does, which is the one "
                    "that this version reads"
                )
            started = True
            yield record
    if not started:
        raise ValueError(f"{path} is empty: give a file that --log wrote")
