# SPDX-License-Identifier: GPL-3.0-or-later
"""Datagrams in and out: `udp://[HOST]:PORT`, or `zmq:ENDPOINT` for ZeroMQ messages.

A source listens (a PULL socket binds), and a destination sends (a PUSH socket connects).
"""

import re
import select
import socket
from typing import Any

from gdmrelay.link.packets import MAX_MESSAGE_LEN
from gdmrelay.link.transfer.base import Collector, Sender
from gdmrelay.link.transfer.datagrams import DatagramCollector, DatagramSender
from gdmrelay.phy.frame import FrameFormat

_LOOPBACK = "127.0.0.1"
_MAX_UDP_LEN = 0xFFFF
_UDP_BUFFER_BYTES = 4 << 20
_QUEUED_MESSAGES = 64  # of up to 1 MiB each; a sender that is faster has to wait
_LINGER_MS = 1000


def is_socket(address: str) -> bool:
    return address.lower().startswith(("udp:", "zmq:"))


def socket_sender(fmt: FrameFormat, address: str) -> Sender:
    return (_UdpSender if address.lower().startswith("udp:") else _ZmqSender)(fmt, address)


def socket_collector(fmt: FrameFormat, address: str) -> Collector:
    return (_UdpCollector if address.lower().startswith("udp:") else _ZmqCollector)(fmt, address)


def _udp(address: str) -> tuple[socket.socket, Any]:
    match = re.fullmatch(r"(?://)?(?:\[?([^\[\]/]*?)\]?:)?(\d{1,5})", address[4:])
    if not match or not 0 < int(match[2]) <= 0xFFFF:
        raise ValueError(f"{address!r} is no UDP address: write udp://HOST:PORT, or udp://:PORT")
    try:
        found = socket.getaddrinfo(match[1] or _LOOPBACK, int(match[2]), type=socket.SOCK_DGRAM)
    except (OSError, UnicodeError) as error:
        raise ValueError(f"{address}: cannot find that host ({error})") from None
    family, kind, _, _, peer = min(found, key=lambda each: each[0] != socket.AF_INET)
    return socket.socket(family, kind), peer


def _zmq(address: str, *, pull: bool) -> Any:
    import zmq

    endpoint = zmq.Context().socket(zmq.PULL if pull else zmq.PUSH)
    endpoint.setsockopt(zmq.LINGER, _LINGER_MS)
    endpoint.setsockopt(zmq.RCVHWM, _QUEUED_MESSAGES)
    endpoint.setsockopt(zmq.MAXMSGSIZE, 4 * MAX_MESSAGE_LEN)
    try:
        (endpoint.bind if pull else endpoint.connect)(address[4:])
    except zmq.ZMQError as error:
        endpoint.context.destroy(linger=0)
        raise ValueError(
            f"cannot use {address} ({error.strerror}): write zmq:tcp://{_LOOPBACK}:PORT, "
            "with a port that is free"
        ) from None
    return endpoint


class _UdpSender(DatagramSender):
    def __init__(self, fmt: FrameFormat, address: str) -> None:
        super().__init__(fmt, self._read)
        self._socket, own = _udp(address)
        try:
            self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _UDP_BUFFER_BYTES)
            self._socket.bind(own)
        except OSError as error:
            self._socket.close()
            raise OSError(
                f"cannot listen on {address} ({error.strerror}): choose a free port of this host"
            ) from None

    def _read(self, timeout_s: float) -> bytes | None:
        ready = select.select([self._socket], [], [], timeout_s)[0]
        return self._socket.recv(_MAX_UDP_LEN) if ready else None

    def close(self) -> None:
        self._socket.close()


class _UdpCollector(DatagramCollector):
    def __init__(self, fmt: FrameFormat, address: str) -> None:
        super().__init__(fmt, self._write)
        self._socket, self._peer = _udp(address)

    def _write(self, datagram: bytes) -> bool:
        try:
            self._socket.sendto(datagram, self._peer)
        except OSError:  # too long for UDP, or no route
            return False
        return True

    def close(self) -> None:
        self._socket.close()


class _ZmqSender(DatagramSender):
    def __init__(self, fmt: FrameFormat, address: str) -> None:
        super().__init__(fmt, self._read)
        self._socket = _zmq(address, pull=True)

    def _read(self, timeout_s: float) -> bytes | None:
        return self._socket.recv() if self._socket.poll(1e3 * timeout_s) else None

    def close(self) -> None:
        self._socket.context.destroy()


class _ZmqCollector(DatagramCollector):
    def __init__(self, fmt: FrameFormat, address: str) -> None:
        super().__init__(fmt, self._write)
        self._socket = _zmq(address, pull=False)

    def _write(self, datagram: bytes) -> bool:
        import zmq

        try:
            self._socket.send(datagram, zmq.DONTWAIT)
        except zmq.Again:  # waiting for a slow reader would cost received samples
            return False
        return True

    def close(self) -> None:
        self._socket.context.destroy()
