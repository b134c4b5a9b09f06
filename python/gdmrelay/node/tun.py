# SPDX-License-Identifier: GPL-3.0-or-later
"""A Linux TUN interface as both ends of a transfer. It sets no address and no route."""

import contextlib
import errno
import fcntl
import os
import re
import select
import socket
import struct

from gdmrelay.link.transfer.base import Format
from gdmrelay.link.transfer.datagrams import DatagramCollector, DatagramSender

DEVICE = "/dev/net/tun"
#: Packets that may wait in an interface that we make. The usual 500 would hold TCP up for a minute.
QUEUE_LEN = 24
_TUNSETIFF = 0x400454CA
_RTM_SETLINK, _NLM_F_REQUEST, _IFLA_TXQLEN = 19, 1, 13
_IFF_TUN, _IFF_NO_PI = 0x0001, 0x1000
_MAX_PACKET = 1 << 16


def _shorten_queue(name: str) -> None:
    """By netlink, since the ioctl is refused inside a user namespace."""
    link = struct.pack("4xiII", socket.if_nametoindex(name), 0, 0)
    body = link + struct.pack("HHI", 8, _IFLA_TXQLEN, QUEUE_LEN)
    with socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, socket.NETLINK_ROUTE) as kernel:
        kernel.send(struct.pack("IHHII", 16 + len(body), _RTM_SETLINK, _NLM_F_REQUEST, 0, 0) + body)


def _explain(name: str, error: OSError) -> str:
    if error.errno in (errno.EPERM, errno.EACCES):
        return (
            f"making it needs root or CAP_NET_ADMIN, and access to {DEVICE}; or have it made for "
            f"you once: sudo ip tuntap add dev {name} mode tun user $USER && "
            f"sudo ip link set {name} txqueuelen {QUEUE_LEN}"
        )
    if error.errno in (errno.ENOENT, errno.ENODEV):
        return (
            f"this system has no {DEVICE}: run sudo modprobe tun, or give a container "
            f"--device {DEVICE} --cap-add NET_ADMIN"
        )
    if error.errno == errno.EBUSY:
        return "another program is using it: stop that, or choose another name"
    if error.errno == errno.EINVAL:
        return "an interface of another kind has that name: choose another"
    return str(error.strerror)


class Tun:
    """Opens the interface `name`. One that does not exist is made, and goes with `close`."""

    def __init__(self, name: str) -> None:
        if not re.fullmatch(r"[A-Za-z0-9_][A-Za-z0-9_.-]{0,14}", name):
            raise ValueError(
                f"--tun takes a name of up to 15 letters and digits, such as gdm0, not {name!r}"
            )
        self.name, self._descriptor = name, -1
        existed = name in (each for _, each in socket.if_nameindex())
        try:
            self._descriptor = os.open(DEVICE, os.O_RDWR | os.O_NONBLOCK)
            request = struct.pack("16sH22x", name.encode(), _IFF_TUN | _IFF_NO_PI)
            fcntl.ioctl(self._descriptor, _TUNSETIFF, request)
            if not existed:
                _shorten_queue(name)
        except OSError as error:
            self.close()
            raise OSError(f"cannot open the interface {name}: {_explain(name, error)}") from None

    def receive(self, timeout_s: float) -> bytes | None:
        """The next packet that the host sends through it, if one comes in time."""
        if timeout_s:
            select.select([self._descriptor], [], [], timeout_s)
        try:
            return os.read(self._descriptor, _MAX_PACKET)
        except BlockingIOError:
            return None
        except OSError as error:
            raise OSError(f"the interface {self.name} has gone: {error.strerror}") from None

    def deliver(self, packet: bytes) -> bool:
        # As on any link, a packet for an interface that is down is dropped, and so is a bad one.
        with contextlib.suppress(OSError):
            os.write(self._descriptor, packet)
        return True

    def close(self) -> None:
        if self._descriptor >= 0:
            os.close(self._descriptor)
            self._descriptor = -1


class TunSender(DatagramSender):
    """Owns the interface. Whatever is dropped on the way in or out is IP's to send again."""

    def __init__(self, fmt: Format, tun: Tun) -> None:
        super().__init__(fmt, tun.receive)
        self._tun = tun

    def shortfall(self) -> None:
        return None

    def close(self) -> None:
        self._tun.close()


class TunCollector(DatagramCollector):
    def __init__(self, fmt: Format, tun: Tun) -> None:
        super().__init__(fmt, tun.deliver)

    def shortfall(self) -> None:
        return None


def open_tun(fmt: Format, name: str) -> tuple[TunSender, TunCollector]:
    tun = Tun(name)
    return TunSender(fmt, tun), TunCollector(fmt, tun)
