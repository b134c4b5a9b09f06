# SPDX-License-Identifier: GPL-3.0-or-later
"""What Linux has to allow a radio: access to its USB device, or room in its sockets."""

import contextlib
import os
import shutil
from collections.abc import Iterator
from pathlib import Path

from gdmrelay.node.doctor import Finding

# The start of a USB id: the family, its name, and the Debian package with its udev rules
_USB_RADIOS = {
    "1d50:6089": ("hackrf", "HackRF", "libhackrf0"),
    "2500:": ("uhd", "USRP", "uhd-host"),
    "3923:781": ("uhd", "USRP", "uhd-host"),
    "0bda:283": ("soapy", "RTL-SDR", "rtl-sdr"),
}
_SOCKET_BYTES = 50_000_000  # enough for what UHD asks on an N210 or an X310


def _check_usb(family: str, root: Path) -> Iterator[Finding]:
    for device in sorted(root.glob("sys/bus/usb/devices/*")):
        try:
            vendor, product, bus, number, speed = (
                (device / name).read_text().strip()
                for name in ("idVendor", "idProduct", "busnum", "devnum", "speed")
            )
        except OSError:  # an interface, not a device
            continue
        for start, (its_family, name, package) in _USB_RADIOS.items():
            if its_family != family or not f"{vendor}:{product}".startswith(start):
                continue
            node = root / f"dev/bus/usb/{int(bus):03}/{int(number):03}"
            if os.access(node, os.R_OK | os.W_OK):
                yield Finding("ok", f"a {name} is on USB at {speed} Mbit/s, and you may open it")
            else:
                yield Finding(
                    "FAIL",
                    f"a {name} is on USB, but you may not open {node}",
                    f"install {package} for its udev rules, join the group that `ls -l {node}` "
                    "then shows, log in again and replug it",
                )


def _check_socket_buffers(root: Path) -> Iterator[Finding]:
    for name in ("rmem_max", "wmem_max"):
        with contextlib.suppress(OSError):
            if (size := int((root / "proc/sys/net/core" / name).read_text())) < _SOCKET_BYTES:
                yield Finding(
                    "warn",
                    f"net.core.{name} is {size}, which invites overflows on a networked USRP",
                    f"sudo sysctl -w net.core.{name}={_SOCKET_BYTES}",
                )


def check_host(spec: str, root: Path = Path("/")) -> Iterator[Finding]:
    """`spec` names a real radio. `root` is where /sys, /dev and /proc are."""
    family, _, arguments = spec.strip().lower().partition(":")
    if family == "uhd" and "addr" in arguments:
        yield from _check_socket_buffers(root)
        return
    yield from _check_usb(family, root)
    if family == "uhd" and not shutil.which("uhd_images_downloader"):
        yield Finding(
            "warn",
            "UHD's tools are missing, and a B200 or B210 needs the images that they fetch",
            "install uhd-host, and run `sudo uhd_images_downloader` once",
        )
