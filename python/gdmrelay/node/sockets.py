# SPDX-License-Identifier: GPL-3.0-or-later
"""Datagrams in and out: `udp://[HOST]:PORT`, or `zmq:ENDPOINT` for ZeroMQ messages."""

import contextlib
import re
import select
import socket
import struct
from typing import Any

from gdmrelay.link.transfer.base import Collector, Format, Sender
from gdmrelay.link.transfer.datagrams import DatagramCollector, DatagramSender

_LOOPBACK = "127.0.0.1"
_MAX_UDP_LEN = 0xFFFF
_UDP_BUFFER_BYTES = 4 << 20
# Linux's socket option with nine counts, of which the last is the datagrams that it dropped.
_SO_MEMINFO, _MEMINFO = 55, struct.Struct("9I")


def is_socket(address: str) -> bool:
    return address.lower().startswith(("udp:", "zmq:"))


def socket_sender(fmt: Format, address: str) -> Sender:
    return (_UdpSender if address.lower().startswith("udp:") else _ZmqSender)(fmt, address)


def socket_collector(fmt: Format, address: str) -> Collector:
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


class _UdpSender(DatagramSender):
    def __init__(self, fmt: Format, address: str) -> None:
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
        self._count_drops()
        ready = select.select([self._socket], [], [], timeout_s)[0]
        return self._socket.recv(_MAX_UDP_LEN) if ready else None

    def _count_drops(self) -> None:
        with contextlib.suppress(OSError, struct.error):
            counts = self._socket.getsockopt(socket.SOL_SOCKET, _SO_MEMINFO, _MEMINFO.size)
            self.count_too_fast(_MEMINFO.unpack(counts)[-1])

    def close(self) -> None:
        if self._socket.fileno() >= 0:
            self._count_drops()
            with self._socket, contextlib.suppress(BlockingIOError):
                for _ in range(_UDP_BUFFER_BYTES // 256):  # bounded, as more may keep coming
                    self._socket.recv(1, socket.MSG_DONTWAIT)
                    self.unread += 1


class _UdpCollector(DatagramCollector):
    def __init__(self, fmt: Format, address: str) -> None:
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
    def __init__(self, fmt: Format, address: str) -> None:
        from gdmrelay.node.zeromq import Inlet

        super().__init__(fmt, self._read)
        self._inlet = Inlet(address, lambda message: self.notify(message))

    def _read(self, timeout_s: float) -> bytes | None:
        self.count_too_fast(self._inlet.dropped)
        return self._inlet.receive(timeout_s)

    def close(self) -> None:
        self._inlet.close()
        self.count_too_fast(self._inlet.dropped)
        self.unread = self._inlet.unread


class _ZmqCollector(DatagramCollector):
    def __init__(self, fmt: Format, address: str) -> None:
        from gdmrelay.node.zeromq import Outlet

        self._outlet = Outlet(address, lambda message: self.notify(message))
        super().__init__(fmt, self._outlet.send)

    def summary(self) -> dict[str, Any]:
        counts, taken = super().summary(), self._outlet.taken
        dropped = counts["datagrams"] + counts["datagrams_dropped"] - taken
        return counts | {"datagrams": taken, "datagrams_dropped": dropped}

    def shortfall(self) -> str | None:
        counts = self.summary()
        if not (lost := counts["datagrams_dropped"]):
            return super().shortfall()
        cause = self._outlet.advice() or "the reader was late, too slow or gone"
        return f"{lost} of {lost + counts['datagrams']} messages were lost at the output; {cause}"

    def close(self) -> None:
        self._outlet.close()
