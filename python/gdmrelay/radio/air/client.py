# SPDX-License-Identifier: GPL-3.0-or-later
"""A node's connection to the channel emulator, which may start later, and may restart."""

from __future__ import annotations

import collections
import contextlib
import dataclasses
import math
import os
import socket
import threading
import time

import zmq

from gdmrelay.phy.resample import Samples
from gdmrelay.radio.air import wire
from gdmrelay.radio.air.wire import Hello, Kind, Message, WireError
from gdmrelay.radio.base import HORIZON_S, Events

_HELLO_AGAIN_S = 0.5
_MENTION_WAIT_S = 2.0


class AirClient:
    """One thread owns the socket; the methods may be called from any other."""

    def __init__(self, endpoint: str, hello: Hello, events: Events, timeout_s: float) -> None:
        self.now_s = 0.0
        self._endpoint = endpoint
        self._hello = hello
        self._events = events
        self._timeout_s = timeout_s
        self._queued_until_s = 0.0
        self._ended = False
        self._inbox: collections.deque[Message] = collections.deque()
        self._outbox: collections.deque[Message] = collections.deque()
        self._changed = threading.Condition()
        self._context = zmq.Context()
        self._socket = self._context.socket(zmq.DEALER)
        self._socket.setsockopt(zmq.ROUTING_ID, b"n" + os.urandom(8))
        self._socket.setsockopt(zmq.MAXMSGSIZE, wire.MAX_MESSAGE_BYTES)
        self._socket.setsockopt(zmq.SNDHWM, 0)  # the horizon bounds what is queued
        try:
            self._socket.connect(endpoint)
        except zmq.ZMQError:
            self._context.destroy(linger=0)
            raise ValueError(
                f"{endpoint!r} is not an endpoint: write air:tcp://127.0.0.1:5741 or the like"
            ) from None
        self._bell, self._bell_push = socket.socketpair()
        self._bell_push.setblocking(False)
        self._say_hello()
        self._thread = threading.Thread(target=self._run, name="air client", daemon=True)
        self._thread.start()

    def listen(self, listening: bool) -> None:
        with self._changed:
            self._hello = dataclasses.replace(self._hello, listening=listening)
            self._say_hello()
            while self._inbox:
                self._post(Message(Kind.ACK, self._inbox.popleft().number))

    def read(self, timeout_s: float) -> tuple[float, Samples] | None:
        """The next block with its time, or None after a time-out. Raises EOFError at the end."""
        with self._changed:
            self._changed.wait_for(lambda: self._inbox or self._ended, timeout_s)
            if self._ended:
                raise EOFError
            if not self._inbox:
                return None
            message = self._inbox.popleft()
        self._post(Message(Kind.ACK, message.number))
        self._events.check_level(message.samples())
        return message.time_s, message.samples()

    def write(self, samples: Samples, time_s: float) -> None:
        """Hand in a burst; waits while earlier ones fill the queue."""
        rate = self._hello.sample_rate
        horizon_s = min(HORIZON_S, wire.MAX_QUEUED / 2 / rate)
        for first in range(0, len(samples), wire.MAX_PIECE):
            piece, start_s = samples[first : first + wire.MAX_PIECE], time_s + first / rate
            with self._changed:
                while not self._ended and self.now_s < min(
                    start_s - horizon_s, self._queued_until_s
                ):
                    self._changed.wait()
            self._queued_until_s = start_s + len(piece) / rate
            self._post(
                Message(Kind.MORE if first else Kind.BURST, time_s=start_s, payload=piece.tobytes())
            )

    def close(self) -> None:
        self._post(Message(Kind.BYE))
        self._end()
        self._thread.join()

    def _say_hello(self) -> None:
        self._post(Message(Kind.HELLO, now_s=self.now_s, payload=self._hello.encode()))

    def _post(self, message: Message) -> None:
        if not self._ended:
            self._outbox.append(message)
            if threading.current_thread() is not getattr(self, "_thread", None):
                self._ring()

    def _ring(self) -> None:
        with contextlib.suppress(OSError):  # it is ringing already, or the thread has ended
            self._bell_push.send(b"!")

    def _end(self) -> None:
        with self._changed:
            self._ended = True
            self._changed.notify_all()
        self._ring()

    def _run(self) -> None:
        poller = zmq.Poller()
        poller.register(self._socket, zmq.POLLIN)
        poller.register(self._bell.fileno(), zmq.POLLIN)
        heard_at = greeted_at = time.monotonic()
        mention_at = heard_at + _MENTION_WAIT_S
        try:
            while not self._ended:
                self._flush()
                ready = dict(poller.poll(int(1e3 * _HELLO_AGAIN_S / 2)))
                if self._bell.fileno() in ready:
                    self._bell.recv(4096)
                if self._socket in ready:
                    self._take(Message.decode(self._socket.recv()))
                    heard_at = greeted_at = time.monotonic()
                    mention_at = math.inf
                elif time.monotonic() - heard_at > self._timeout_s:
                    self._events.lost(
                        f"no air has answered at {self._endpoint} for {self._timeout_s:g} s: "
                        "start one with `gr-gdmrelay air`"
                    )
                    break
                elif time.monotonic() > mention_at:
                    mention_at = math.inf
                    self._events.listener(
                        "waiting", f"waiting for `gr-gdmrelay air` at {self._endpoint}"
                    )
                elif time.monotonic() - greeted_at > _HELLO_AGAIN_S:
                    greeted_at = time.monotonic()
                    with self._changed:
                        self._say_hello()
            self._flush()
        except WireError as error:
            self._events.lost(
                f"{self._endpoint} does not speak as the channel emulator does: {error}"
            )
        finally:
            self._end()
            self._context.destroy(linger=200)
            self._bell.close()
            self._bell_push.close()

    def _flush(self) -> None:
        while self._outbox:
            with contextlib.suppress(zmq.Again):  # the peer is no ROUTER; the silence gets reported
                self._socket.send(self._outbox.popleft().encode(), zmq.DONTWAIT)

    def _take(self, message: Message) -> None:
        if message.kind == Kind.PING:
            self._post(Message(Kind.PONG, message.number))
        elif message.kind == Kind.LATE:
            self._events.late(message.now_s - message.time_s)
        elif message.kind == Kind.DISMISS:
            self._events.lost(f"the channel emulator has dropped this node: {message.text()}")
            self._end()
        elif message.kind == Kind.SAMPLES:
            with self._changed:
                self.now_s = message.now_s
                if self._hello.listening and len(message.samples()):
                    self._inbox.append(message)
                else:
                    self._post(Message(Kind.ACK, message.number))
                self._changed.notify_all()
