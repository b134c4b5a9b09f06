# SPDX-License-Identifier: GPL-3.0-or-later
"""Fuzzes the feedback messages' parser, the three state machines behind it, and the records.

An input's first byte picks a stage of a real transfer. Messages follow, each after a byte for its
length. Their CRCs are made right.
"""

import contextlib
import copy
import itertools
import sys
from collections.abc import Iterator
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["gdmrelay.link.feedback", "gdmrelay.link.transfer"]):
    from gdmrelay.link.feedback import messages
    from gdmrelay.link.feedback.machine import Arrival, Machine
    from gdmrelay.link.feedback.messages import Message, MessageError
    from gdmrelay.link.feedback.responders import Destination, Relay
    from gdmrelay.link.feedback.source import Source
    from gdmrelay.link.feedback.stream import CollectorDrain, SenderFeed
    from gdmrelay.link.feedback.timing import Timing
    from gdmrelay.link.schedule import Network
    from gdmrelay.link.transfer.datagrams import DatagramCollector
    from gdmrelay.link.transfer.pattern import PatternSender

NETWORK = Network(relays=2, frames_per_slot=4, feedback=True)
TIMING = Timing(NETWORK)


class EveryOther:
    """A decoder for which every second copy is enough."""

    exact, numbers, calls = True, (), 0

    def keep_only(self, numbers):
        pass

    def decode(self, arrival, wanted):
        self.calls += 1
        return dict.fromkeys(wanted if self.calls % 2 else (), bytes(8))


class Sessions:
    """In place of a random generator, whose state is slow to copy."""

    def randrange(self, low, high):
        return low


def drain():
    return CollectorDrain(DatagramCollector(NETWORK.fmt, lambda datagram: True))


def machines() -> list[Machine]:
    feeds = [SenderFeed(PatternSender(NETWORK.fmt, 3), 4) for _ in range(2)]
    codes, notify = {"none": 12.0, "1/3": 1.0}, lambda message: None
    return [
        Source(TIMING, feeds[0], codes, notify, (EveryOther(), drain()), Sessions()),
        Relay(TIMING, 1, EveryOther, notify),
        Destination(TIMING, EveryOther(), drain(), notify, feeds[1]),
    ]


class Round:
    """Whatever a node sends has to parse again."""

    def __init__(self) -> None:
        self.nodes, self.now_s, self.header_round, self.sent = machines(), 0.0, 0, []
        self.pass_time()

    def pass_time(self) -> None:
        for step_s in (1e-3, 1e-3, TIMING.longest_round_s):
            self.now_s += step_s
            for node in self.nodes:
                if sent := node.poll(self.now_s, self.now_s):
                    message = sent.message
                    assert messages.unpack(message.header_round, message.pack()) == message
                    assert message.blocks <= TIMING.blocks and sent.start_s >= self.now_s
                    self.header_round = self.header_round if message.place else message.header_round
                    self.sent.append(message)

    def hear(self, message: Message) -> None:
        arrival = Arrival(self.now_s, TIMING.burst_s(1, 0), 10.0, message, "none", None)
        for node in self.nodes:
            node.hear(arrival)


def stages() -> Iterator[tuple[Round, bytes]]:
    """The nodes before each step of a real transfer, and the messages that come next."""
    network = Round()
    while waiting := network.sent:
        network.sent = []
        bodies = (message.pack()[:-4] for message in waiting)
        yield copied(network), b"".join(bytes([0x80 | len(body)]) + body for body in bodies)
        for message in waiting:
            network.hear(message)
        network.pass_time()


def copied(network: Round) -> Round:
    return copy.deepcopy(network, {id(each): each for each in (TIMING, NETWORK.fmt)})


STAGES = list(itertools.islice(stages(), 24))


def try_one(data: bytes) -> None:
    with contextlib.suppress(ValueError):  # which is how foreign records are refused
        drain().put([data[:7], data[7:]])
    network = stage = STAGES[sum(data[:1]) % len(STAGES)][0]
    data = data[1:]
    while data:
        size, waits = data[0] & 0x7F, data[0] >> 7
        body, data = data[1 : 1 + size], data[1 + size :]
        number = network.header_round
        try:
            message = messages.unpack(number, body + messages.checksum(number, body))
        except MessageError:
            continue
        assert messages.unpack(number, message.pack()) == message
        network = copied(stage) if network is stage else network
        network.hear(message)
        if waits:
            network.pass_time()


if __name__ == "__main__":
    if len(sys.argv) > 1 and not (corpus := Path(sys.argv[1])).is_file():
        corpus.mkdir(parents=True, exist_ok=True)
        for index, (_, first) in enumerate(STAGES):
            later = b"".join(data for _, data in STAGES[index + 1 : index + 3])
            (corpus / f"stage{index}").write_bytes(bytes([index]) + first + later)
        sys.argv += [f"-artifact_prefix={corpus}-", "-max_len=128"]
    atheris.Setup(sys.argv, try_one)
    atheris.Fuzz()
