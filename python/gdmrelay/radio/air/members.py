# SPDX-License-Identifier: GPL-3.0-or-later
"""The channel emulator's socket: who has joined, and what their messages do."""

from __future__ import annotations

import collections
import math
import os
import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import zmq

from gdmrelay.radio.air import wire
from gdmrelay.radio.air.idle import IdleWatch
from gdmrelay.radio.air.medium import Medium, Station
from gdmrelay.radio.air.wire import Hello, Kind, Message, WireError

MAX_MEMBERS = 128
MAX_RATE_RATIO = 256  # between a node's sample rate and the emulator's
_MAX_AHEAD_S = 3600.0
_MAX_PIECES = 2**16
_MAX_AMPLITUDE = 1e12
_HEARTBEAT_S = 0.2
_AT_ONCE, _MORE_AT_ONCE = int(zmq.DONTWAIT), int(zmq.DONTWAIT | zmq.SNDMORE)


@dataclass(eq=False)
class Member:
    """One connection, and how far it has got."""

    address: bytes
    station: Station
    watch: IdleWatch | None  # None if its process cannot be watched
    heard_s: float  # it has been sent samples up to here
    committed_s: float = -math.inf  # its next burst cannot start before this
    sent: int = 0
    acked: int = 0
    pinged: int = 0
    ponged: int = 0
    held_until_s: float = -math.inf
    slow: bool = False  # its samples are dropped until it catches up
    restless: bool = False  # its process was never seen idle
    dropping: bool = False  # the rest of a late burst is on its way
    gone: bool = False

    @property
    def name(self) -> str:
        return self.station.hello.name


class Members:
    """Binds the socket, and applies the nodes' messages to the medium."""

    def __init__(self, medium: Medium, log: Callable[[str], None]) -> None:
        self.now_s = 0.0
        self.counts: collections.Counter[str] = collections.Counter(late=0, slow=0, garbage=0)
        self._medium = medium
        self._log = log
        self._members: dict[bytes, Member] = {}
        self._unreachable: dict[bytes, str] = {}  # names, while a goodbye may still be unread
        self._heartbeat_due = 0.0
        self._context = zmq.Context()
        self._socket = self._context.socket(zmq.ROUTER)
        self._socket.setsockopt(zmq.ROUTER_MANDATORY, 1)  # so that a send reveals a dead node
        self._socket.setsockopt(zmq.ROUTER_HANDOVER, 1)
        self._socket.setsockopt(zmq.MAXMSGSIZE, wire.MAX_MESSAGE_BYTES)
        self._socket.setsockopt(zmq.RCVHWM, 64)
        try:
            self._socket.bind(medium.settings.endpoint)
        except zmq.ZMQError as error:
            self.close()
            raise OSError(
                f"the channel emulator cannot listen on {medium.settings.endpoint!r} "
                f"({zmq.strerror(error.errno)}): "
                "give a free endpoint such as tcp://127.0.0.1:5742"
            ) from None
        self._poller = zmq.Poller()
        self._poller.register(self._socket, zmq.POLLIN)
        self.endpoint: str = self._socket.getsockopt_string(zmq.LAST_ENDPOINT)

    def close(self) -> None:
        self._context.destroy(linger=0)

    def all(self) -> list[Member]:
        return list(self._members.values())

    def send(
        self,
        member: Member,
        kind: Kind,
        number: int = 0,
        time_s: float = 0.0,
        payload: bytes | memoryview = b"",
    ) -> None:
        message = Message(kind, number, time_s, member.station.own_time(self.now_s), payload)
        if not member.gone and not self._send_to(member.address, message):
            self._drop(member)
            self._unreachable[member.address] = member.name

    def ping(self, member: Member) -> int:
        member.pinged += 1
        self.send(member, Kind.PING, member.pinged)
        return member.pinged

    def dismiss(self, member: Member, reason: str) -> None:
        self.send(member, Kind.DISMISS, payload=reason.encode())
        self.remove(member, f"was dismissed: {reason}")

    def remove(self, member: Member, why: str) -> None:
        if not member.gone:
            self._drop(member)
            self._log(f"{member.name} {why}")

    def _drop(self, member: Member) -> None:
        member.gone = True
        del self._members[member.address]
        self._medium.cancel(member.station, self.now_s)

    def serve(self, timeout_s: float) -> None:
        """Handle the messages that have come, waiting up to `timeout_s` for the first."""
        if time.monotonic() >= self._heartbeat_due:
            self._heartbeat_due = time.monotonic() + _HEARTBEAT_S
            for member in self.all():
                self.ping(member)
        wait_ms = math.ceil(1e3 * min(timeout_s, _HEARTBEAT_S / 2))
        for _ in range(256):  # bounded, so that a flood cannot stop the clock
            if not self._poller.poll(wait_ms):
                while self._unreachable:
                    self._log(f"{self._unreachable.popitem()[1]} has died")
                return
            wait_ms = 0
            address, *parts = self._socket.recv_multipart()
            try:
                self._handle(address, Message.decode(parts[0] if len(parts) == 1 else b""))
            except WireError as error:
                count = self.counts["garbage"] = self.counts["garbage"] + 1
                if count & (count - 1) == 0:
                    self._log(f"ignored a message: {error} ({count} so far)")
                if address not in self._members:
                    self._send_to(address, Message(Kind.DISMISS, payload=str(error).encode()))

    def _send_to(self, address: bytes, message: Message) -> bool:
        try:
            self._socket.send(address, _MORE_AT_ONCE)
            self._socket.send(message.encode(), _AT_ONCE, copy=False)
        except zmq.ZMQError as error:
            return bool(error.errno == zmq.EAGAIN)
        return True

    def _handle(self, address: bytes, message: Message) -> None:
        member = self._members.get(address)
        if message.kind == Kind.HELLO:
            self._greet(address, Hello.decode(message.payload), message.now_s)
        elif message.kind == Kind.BYE and address in self._unreachable:
            self._log(f"{self._unreachable.pop(address)} has left")
        elif member is None:
            return  # it knew an earlier emulator, and will say hello again
        elif message.kind in (Kind.BURST, Kind.MORE):
            self._transmit(member, message)
        elif message.kind == Kind.ACK:
            member.acked = max(member.acked, min(message.number, member.sent))
        elif message.kind == Kind.PONG:
            member.ponged = message.number
        elif message.kind == Kind.CANCEL:
            self._medium.cancel(member.station, self.now_s)
            member.committed_s = -math.inf
        elif message.kind == Kind.BYE:
            self.remove(member, "has left")
        else:
            raise WireError(f"a node may not send {message.kind.name}")

    def _greet(self, address: bytes, hello: Hello, own_s: float) -> None:
        settings = self._medium.settings
        if not 1 / MAX_RATE_RATIO <= hello.sample_rate / settings.sample_rate <= MAX_RATE_RATIO:
            raise WireError(
                f"a sample rate must be within {MAX_RATE_RATIO} times the emulator's "
                f"{settings.sample_rate:g}"
            )
        for other in self.all():
            if other.address != address and hello.replaces(other.station.hello):
                self.dismiss(other, f"another node joined as {hello.name}; give each its own name")
        if member := self._members.get(address):
            member.station.hello = hello
            member.station.carrier_hz = hello.frequency_hz or settings.frequency_hz
            return
        if len(self._members) >= MAX_MEMBERS:
            raise WireError(f"the channel emulator is full, with {MAX_MEMBERS} nodes")
        watchable = hello.host and hello.host == wire.this_host() and hello.pid != os.getpid()
        station = self._medium.station(hello, self.now_s, own_s)
        self._members[address] = Member(
            address, station, IdleWatch(hello.pid) if watchable else None, self.now_s
        )
        linked = any(
            hello.name in (link.tx, link.rx) or "*" in (link.tx, link.rx) for link in settings.link
        )
        self._log(
            f"{hello.name} has joined"
            + ("" if linked or not settings.link else ", but no link names it")
        )
        for tone, in_band in self._medium.tones_for(station):
            if hello.receives and not in_band:
                self._log(
                    f"{hello.name}, at {station.carrier_hz / 1e6:g} MHz, does not hear the tone at "
                    f"{tone.frequency_hz / 1e6:g} MHz"
                )

    def _transmit(self, member: Member, message: Message) -> None:
        station, samples = member.station, message.samples()
        start_s = station.air_time(message.time_s)
        opens_burst = message.kind == Kind.BURST
        if not len(samples) or not np.abs(samples.view(np.float32)).max() <= _MAX_AMPLITUDE:
            raise WireError(f"a burst of {member.name} is empty or not finite")
        if start_s > self.now_s + _MAX_AHEAD_S:
            raise WireError(f"a burst of {member.name} is due more than an hour from now")
        if (
            station.queued + len(samples) > wire.MAX_QUEUED
            or len(self._medium.pieces) >= _MAX_PIECES
        ):
            raise WireError(f"{member.name} has too many bursts waiting")
        if member.dropping and not opens_burst:
            return
        member.dropping = start_s < self.now_s - 0.5 / station.true_rate
        if member.dropping:
            self.counts["late"] += 1
            self.send(member, Kind.LATE, time_s=message.time_s)
        else:
            member.committed_s = self._medium.transmit(
                station, samples, start_s, opens_burst=opens_burst
            ).end_s
