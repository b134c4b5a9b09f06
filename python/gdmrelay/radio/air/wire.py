# SPDX-License-Identifier: GPL-3.0-or-later
"""The messages between the channel emulator and its nodes. docs/air.md specifies them."""

from __future__ import annotations

import enum
import json
import os
import socket
import struct
from dataclasses import asdict, dataclass, field

import numpy as np

from gdmrelay.phy import checks
from gdmrelay.phy.resample import Samples
from gdmrelay.radio.settings import (
    MAX_FREQUENCY_HZ,
    MAX_GAIN_DB,
    MAX_SAMPLE_RATE,
    MIN_SAMPLE_RATE,
    check_node_name,
    check_numbers,
)

MAGIC, VERSION = b"GAIR", 1
_HEADER = struct.Struct("<4sHHQdd")
MAX_PIECE = 2**18  # samples in one message
MAX_MESSAGE_BYTES = _HEADER.size + 8 * MAX_PIECE
MAX_QUEUED = 2**25  # samples that one node may have waiting for their time
MAX_TIME_S = 1e10
MAX_STEP_S = 0.02  # the clock never moves further at once
FINE_STEP = 512  # samples by which the clock first passes the end of a burst
_MAX_HELLO_BYTES = 1024
_LEVELS = ("output_dbm", "input_dbm", "noise_figure_db", "max_input_dbm")


class Kind(enum.IntEnum):
    # from a node
    HELLO = 1
    BURST = 2
    MORE = 3
    ACK = 4
    PONG = 5
    CANCEL = 6
    BYE = 7
    # from the emulator
    SAMPLES = 16
    PING = 17
    LATE = 18
    DISMISS = 19


class WireError(ValueError):
    """A message that does not follow the protocol."""


@dataclass(frozen=True)
class Message:
    """Times are on the node's own clock."""

    kind: Kind
    number: int = 0
    time_s: float = 0.0
    now_s: float = 0.0
    payload: bytes | memoryview = b""

    def encode(self) -> bytes:
        return (
            _HEADER.pack(MAGIC, VERSION, self.kind, self.number, self.time_s, self.now_s)
            + self.payload
        )

    @classmethod
    def decode(cls, data: bytes) -> Message:
        if len(data) < _HEADER.size or not data.startswith(MAGIC):
            raise WireError("not a message of the channel emulator")
        _, version, kind, number, time_s, now_s = _HEADER.unpack_from(data)
        if version != VERSION:
            raise WireError(
                f"the protocol is version {VERSION} at one end and {version} at the other"
            )
        if not (abs(time_s) <= MAX_TIME_S and abs(now_s) <= MAX_TIME_S):
            raise WireError("a time is out of range")
        try:
            return cls(Kind(kind), number, time_s, now_s, memoryview(data)[_HEADER.size :])
        except ValueError:
            raise WireError(f"unknown kind of message {kind}") from None

    def samples(self) -> Samples:
        if len(self.payload) % 8:
            raise WireError("the payload is not a whole number of samples")
        return np.frombuffer(self.payload, np.complex64)

    def text(self) -> str:
        """The payload as one line that is safe to print."""
        return "".join(chr(byte) if 32 <= byte < 127 else "?" for byte in self.payload[:300])


def this_host() -> str:
    """Equal in two processes when a process id means the same to both; empty if unknown."""
    try:
        return f"{socket.gethostname()}:{os.stat('/proc/self/ns/pid').st_ino}"
    except OSError:
        return ""


@dataclass(frozen=True)
class Hello:
    """A node's state. It is sent whole at each change, so a restarted air needs nothing else."""

    name: str
    sample_rate: float
    frequency_hz: float | None = None
    transmits: bool = False
    receives: bool = False
    listening: bool = False  # wants samples now, and not the time alone
    device: bool = False  # an emulated device: its noise grows with its bandwidth
    eager: bool = False  # takes samples without back-pressure, so the clock always waits for it
    pid: int = field(default_factory=os.getpid)
    host: str = field(default_factory=this_host)
    # For links with a path loss. The first two are the power of a tone of amplitude 1.
    output_dbm: float = 0.0
    input_dbm: float = -30.0
    noise_figure_db: float = 10.0
    max_input_dbm: float = MAX_GAIN_DB

    def __post_init__(self) -> None:
        check_node_name("name", self.name)
        check_numbers(
            self,
            sample_rate=(MIN_SAMPLE_RATE, MAX_SAMPLE_RATE),
            frequency_hz=(0.0, MAX_FREQUENCY_HZ),
            **dict.fromkeys(_LEVELS, (-MAX_GAIN_DB, MAX_GAIN_DB)),
        )
        checks.integer("pid", self.pid, 1, 2**22)
        flags = (self.transmits, self.receives, self.listening, self.device, self.eager)
        if not all(isinstance(flag, bool) for flag in flags) or not isinstance(self.host, str):
            raise TypeError("a field has the wrong type")

    def replaces(self, other: Hello) -> bool:
        """Whether this is the node `other` started anew, and not a second unit of it."""
        same_job = (self.transmits and other.transmits) or (self.receives and other.receives)
        return (
            self.name == other.name
            and same_job
            and (self.pid, self.host) != (other.pid, other.host)
        )

    def encode(self) -> bytes:
        fields = asdict(self)
        for name in _LEVELS:  # an older emulator refuses a key that it does not know
            if fields[name] == getattr(Hello, name):
                del fields[name]
        return json.dumps(fields).encode()

    @classmethod
    def decode(cls, payload: bytes | memoryview) -> Hello:
        if len(payload) > _MAX_HELLO_BYTES:
            raise WireError("the hello is too long")
        try:
            return cls(**{"pid": 1, "host": "", **json.loads(bytes(payload))})
        except (ValueError, TypeError, OverflowError, RecursionError):
            raise WireError("the hello is malformed") from None
