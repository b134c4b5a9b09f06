# SPDX-License-Identifier: GPL-3.0-or-later
"""Whether another process has run out of work. Linux only.

A flowgraph that still owes an answer has a thread that runs or waits for a core, however loaded
the machine is. Watching for that needs no help from the blocks, nor from a driver between them.
"""

from __future__ import annotations

import os
import time


class IdleWatch:
    """Watches the threads of one process."""

    def __init__(self, pid: int) -> None:
        self._tasks = f"/proc/{pid}/task"
        self._cpu_clock = (~pid << 3) | 2  # what clock_getcpuclockid(pid) returns
        self._last_busy = ""

    def is_idle(self) -> bool:
        """True if every thread sleeps, or the process is gone."""
        try:
            if self._last_busy and self._is_busy(self._last_busy):
                return False
            # One thread can wake another and fall asleep during the scan, but that takes CPU time.
            used_ns = time.clock_gettime_ns(self._cpu_clock)
            for thread in os.listdir(self._tasks):
                if self._is_busy(thread):
                    self._last_busy = thread
                    return False
            return time.clock_gettime_ns(self._cpu_clock) == used_ns
        except OSError:
            return True

    def _is_busy(self, thread: str) -> bool:
        try:
            file = os.open(f"{self._tasks}/{thread}/stat", os.O_RDONLY)
            try:
                status = os.read(file, 64)
            finally:
                os.close(file)
        except (FileNotFoundError, ProcessLookupError):
            return False
        return status.rpartition(b") ")[2][:1] not in (b"S", b"Z", b"X")
