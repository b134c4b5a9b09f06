# SPDX-License-Identifier: GPL-3.0-or-later
"""The two ends of `zmq:ENDPOINT[,bind|connect][,pub|sub]`, which count what they lose.

ZeroMQ queues and drops messages without a word. So each end keeps the queue itself, and a thread
moves one message at a time between it and the socket.
"""

import abc
import collections
import contextlib
import re
import socket
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import zmq
from zmq.utils.monitor import recv_monitor_message

_LOOPBACK = "127.0.0.1"
_POLL_MS = 50
_LINGER_S = 2.0  # at the end, for a reader to take its next message
_LONELY_S = 3.0  # without a peer, before the user is told
_QUEUE_BYTES = 64 << 20
_READ_AHEAD_BYTES = 1 << 16
_MESSAGE_OVERHEAD = 64  # so that empty messages fill the queue too
# Far above a datagram's limit, since ZeroMQ answers a longer message by hanging up.
_MAX_WIRE_LEN = 256 << 20
# An XPUB socket is a PUB socket that tells of its subscribers.
_TYPES = {"pull": zmq.PULL, "push": zmq.PUSH, "sub": zmq.SUB, "pub": zmq.XPUB}
_PEERS = {"pull": "PUSH", "push": "PULL", "sub": "PUB", "pub": "SUB"}
# A peer of the wrong kind leaves before the handshake is over.
_EVENTS = zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_DISCONNECTED


@dataclass(frozen=True)
class _Address:
    endpoint: str
    kind: str
    binds: bool

    @classmethod
    def parse(cls, text: str, kinds: tuple[str, str]) -> "_Address":
        """The first of `kinds` is the default."""
        endpoint, options = text[4:].strip(), set()
        while match := re.fullmatch(r"(.*?)\s*,\s*([A-Za-z]+)", endpoint):
            if match[2].lower() not in {"bind", "connect", *_PEERS} and "ipc:" in endpoint:
                break  # the comma belongs to a path
            endpoint = match[1]
            options.add(match[2].lower())
        ways, chosen = options & {"bind", "connect"}, options & set(kinds)
        if options - ways - chosen or len(ways) > 1 or len(chosen) > 1:
            raise ValueError(
                f"{text}: the endpoint may be followed by ,bind or ,connect and by ,{kinds[1]}"
            )
        kind = chosen.pop() if chosen else kinds[0]
        binds = "bind" in ways if ways else kind in ("pull", "pub")
        endpoint = re.sub(r"^\w+://", lambda scheme: scheme[0].lower(), endpoint)
        # ZeroMQ cannot bind to a name, nor connect to every interface.
        here = "|localhost" if binds else r"|\*"
        endpoint = re.sub(rf"^tcp://({here}):", f"tcp://{_LOOPBACK}:", endpoint, flags=re.I)
        return cls(endpoint, kind, binds)

    @property
    def other_way(self) -> str:
        kind, way = f",{self.kind}" * (self.kind in ("pub", "sub")), ("bind", "connect")[self.binds]
        theirs = "binds" if self.binds else "connects"
        return f"if the other program {theirs} too, write zmq:{self.endpoint}{kind},{way}"

    @property
    def other_kind(self) -> str:
        kind = {"pull": "sub", "sub": "pull", "push": "pub", "pub": "push"}[self.kind]
        way = ("connect", "bind")[self.binds]
        return f"if it has a {_PEERS[kind]} socket, write zmq:{self.endpoint},{kind},{way}"


def _is_listening(endpoint: str) -> bool:
    """ZeroMQ would take an ipc:// path away from the program that has bound it."""
    if not endpoint.startswith("ipc://"):
        return False
    with socket.socket(socket.AF_UNIX) as probe, contextlib.suppress(OSError):
        probe.settimeout(1)
        return probe.connect_ex(endpoint.removeprefix("ipc://")) == 0
    return False


class _End(abc.ABC):
    """A socket, a queue, and the thread that calls `_move`."""

    def __init__(self, address: _Address, notify: Callable[[str], None]) -> None:
        self._address, self._notify = address, notify
        self._queue: collections.deque[bytes] = collections.deque()
        self._queued_bytes, self._changed = 0, threading.Condition()
        self._closed = self._met = self._refused = False
        self._needed_at_s = float("inf")  # opening a radio may take a while
        self._socket = zmq.Context().socket(_TYPES[address.kind])
        self._configure()
        self._events = self._socket.get_monitor_socket(_EVENTS)
        try:
            if address.binds and _is_listening(address.endpoint):
                raise zmq.ZMQError(zmq.EADDRINUSE)
            (self._socket.bind if address.binds else self._socket.connect)(address.endpoint)
        except zmq.ZMQError as error:
            self._socket.context.destroy(linger=0)
            cure = f"write zmq:tcp://{_LOOPBACK}:PORT or zmq:ipc://PATH"
            if error.errno == zmq.EADDRINUSE:
                cure = f"choose a free one, or {address.other_way}"
            cause = zmq.strerror(error.errno or 0)
            raise ValueError(f"cannot use zmq:{address.endpoint} ({cause}): {cure}") from None
        self._thread = threading.Thread(target=self._run, name="zeromq", daemon=True)
        self._thread.start()

    @abc.abstractmethod
    def _configure(self) -> None:
        """Set the socket's options."""

    @abc.abstractmethod
    def _move(self) -> None:
        """Move a message, or wait a moment for the chance."""

    def advice(self) -> str | None:
        """Why there has been no peer; None if there has been one."""
        address = self._address
        if self._met:
            return None
        if self._refused:
            wanted = _PEERS[address.kind]
            return f"the program at {address.endpoint} has no {wanted} socket: {address.other_kind}"
        return f"no ZeroMQ peer has been at {address.endpoint}: {address.other_way}"

    def _run(self) -> None:
        told = False
        while not self._closed:
            self._move()
            while self._events.poll(0):
                event = recv_monitor_message(self._events)["event"]
                self._met |= event == zmq.EVENT_HANDSHAKE_SUCCEEDED
                self._refused |= event == zmq.EVENT_DISCONNECTED
            overdue = time.monotonic() > self._needed_at_s + _LONELY_S
            if overdue and not told and (advice := self.advice()):
                told = True
                self._notify(advice)

    def _need_peer(self) -> None:
        self._needed_at_s = min(self._needed_at_s, time.monotonic())

    def _push(self, message: bytes) -> bool:
        with self._changed:
            if self._queued_bytes >= _QUEUE_BYTES:
                return False
            self._queue.append(message)
            self._queued_bytes += len(message) + _MESSAGE_OVERHEAD
            self._changed.notify_all()
            return True

    def _pop(self) -> bytes:
        with self._changed:
            self._queued_bytes -= len(self._queue[0]) + _MESSAGE_OVERHEAD
            self._changed.notify_all()
            return self._queue.popleft()

    def _wait_for(self, condition: Callable[[], object], timeout_s: float) -> bool:
        with self._changed:
            return bool(self._changed.wait_for(condition, timeout_s))

    def _stop(self) -> bool:
        """Returns whether it was still running."""
        was_open, self._closed = not self._closed, True
        self._thread.join()
        return was_open


class Inlet(_End):
    """A PULL or SUB socket. `dropped` came too fast, and `unread` were waiting at the end."""

    def __init__(self, text: str, notify: Callable[[str], None]) -> None:
        self.dropped = self.unread = 0
        super().__init__(_Address.parse(text, ("pull", "sub")), notify)

    def _configure(self) -> None:
        self._socket.maxmsgsize, self._socket.rcvhwm = _MAX_WIRE_LEN, 8
        if self._address.kind == "sub":
            self._socket.rcvhwm = 1000
            self._socket.subscribe(b"")

    def _move(self) -> None:
        # A PUSH socket can be made to wait. A PUB socket would drop, and nobody could count that.
        waits = self._address.kind == "pull"
        if waits and not self._wait_for(self._has_room, _POLL_MS / 1e3):
            return
        if self._socket.poll(_POLL_MS):
            parts = self._socket.recv_multipart()
            for message in parts if waits else parts[-1:]:  # a publisher's key comes first
                self.dropped += not self._push(message)

    def _has_room(self) -> bool:
        return self._queued_bytes < _READ_AHEAD_BYTES

    def receive(self, timeout_s: float) -> bytes | None:
        self._need_peer()
        return self._pop() if self._wait_for(lambda: self._queue, timeout_s) else None

    def close(self) -> None:
        if self._stop():
            self.unread = len(self._queue)
            for _ in range(self._socket.rcvhwm):
                self.unread += bool(self._socket.poll(0) and self._socket.recv_multipart())
            self._socket.context.destroy(linger=0)


class Outlet(_End):
    """A PUSH or PUB socket. `taken` counts the messages that went out to a connected peer."""

    def __init__(self, text: str, notify: Callable[[str], None]) -> None:
        self.taken = 0
        self._topics: set[bytes] = set()
        # The last few that ZeroMQ was given, which it may not have written yet.
        self._leaving: collections.deque[Any] = collections.deque(maxlen=8)
        super().__init__(_Address.parse(text, ("push", "pub")), notify)

    def _configure(self) -> None:
        self._socket.immediate = self._socket.sndhwm = 1
        self._socket.sndtimeo = _POLL_MS
        if self._address.kind == "pub":
            self._socket.setsockopt(zmq.XPUB_NODROP, 1)

    def _is_wanted(self, message: bytes) -> bool:
        if self._address.kind == "push":
            return True
        while self._socket.poll(0 if self._topics else _POLL_MS):
            request = self._socket.recv()
            (self._topics.add if request[:1] == b"\1" else self._topics.discard)(request[1:])
        return any(map(message.startswith, self._topics))

    def _move(self) -> None:
        if not self._wait_for(lambda: self._queue, _POLL_MS / 1e3):
            return
        if self._is_wanted(self._queue[0]):
            with contextlib.suppress(zmq.Again):
                frame = zmq.Frame(self._queue[0], track=True, copy=False)
                self._socket.send(frame, copy=False)
                self._leaving.append(frame.tracker)
                self.taken += 1
                self._pop()
        elif self._topics:
            self._pop()

    def send(self, message: bytes) -> bool:
        """Never waits, as that would cost received samples. False if the queue is full."""
        self._need_peer()
        return self._push(message)

    def close(self) -> None:
        with self._changed:  # each message that goes out wakes this
            while self._queue and not self._closed and self._changed.wait(_LINGER_S):
                pass
        if self._stop():
            with contextlib.suppress(zmq.NotDone):
                zmq.MessageTracker(*self._leaving).wait(0 if self._queue else _LINGER_S)
            self.taken -= sum(not tracker.done for tracker in self._leaving)
            self._events.close(linger=0)
            self._socket.context.destroy(linger=_POLL_MS)
