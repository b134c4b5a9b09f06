# SPDX-License-Identifier: GPL-3.0-or-later
"""The state machines on links that lose, with hosts that dawdle, and no signal processing."""

import collections
import dataclasses
import math
import random

from gdmrelay.link.feedback import messages
from gdmrelay.link.feedback.machine import Arrival
from gdmrelay.link.feedback.responders import Destination, Relay
from gdmrelay.link.feedback.source import Source
from gdmrelay.link.feedback.timing import Timing
from gdmrelay.sim.feedback.timeline import Timeline

THRESHOLDS_DB = {"none": 12, "1/3": 1, "1/2": 3, "2/3": 5, "5/6": 7}


class Bytes:
    """A feed of `size` bytes that are never zero, so that padding shows."""

    def __init__(self, size, seed):
        self.data = random.Random(seed).randbytes(size).replace(b"\0", b"\1")
        self.at = 0

    @property
    def finished(self):
        return self.at >= len(self.data)

    def waiting(self, wanted):
        return max(0, len(self.data) - self.at)

    def take(self, size, count):
        part, self.at = self.data[self.at : self.at + size * count], self.at + size * count
        return [part[at : at + size].ljust(size, b"\0") for at in range(0, len(part), size)]

    def restart(self):
        self.at = 0


class Sessions:
    """A drain that keeps what each session has brought."""

    refused = False

    def __init__(self):
        self.all = [b""]

    def put(self, packets):
        self.all[-1] += b"".join(packets).replace(b"\0", b"")

    def restart(self):
        self.all.append(b"")


class Adding:
    """A packet decodes once the SNRs of its copies add up to its code's threshold."""

    def __init__(self, exact=True):
        self.exact, self.sums = exact, collections.Counter()

    @property
    def numbers(self):
        return self.sums.keys()

    def keep_only(self, numbers):
        self.sums = collections.Counter({n: s for n, s in self.sums.items() if n in numbers})

    def decode(self, arrival, wanted):
        done = {}
        for number, (data, snr) in zip(
            sorted(arrival.message.carried), arrival.copies, strict=True
        ):
            if number in wanted:
                self.sums[number] += snr
                if self.sums[number] >= 10 ** (THRESHOLDS_DB[arrival.code] / 10):
                    done[number] = data
                    del self.sums[number]
        return done


class Host:
    """A machine with its own clock, on a host that sometimes stalls. Late bursts are dropped."""

    def __init__(self, machine, rng, born_s, stalls):
        self.machine, self.rng, self.born_s, self.stalls = machine, rng, born_s, stalls
        self.offset_s, self.pace = rng.uniform(0, 1000), 1 + rng.uniform(-40e-6, 40e-6)
        self.inbox, self.stalled_until_s, self.stalled_at = [], -math.inf, None

    def own(self, time_s):
        return self.offset_s + self.pace * time_s

    def hear(self, arrival):
        if arrival.start_s >= self.born_s:
            self.inbox.append(dataclasses.replace(arrival, start_s=self.own(arrival.start_s)))

    @property
    def wake_s(self):
        if self.stalled_at:
            return self.stalled_until_s
        return (self.machine.wake_s - self.offset_s) / self.pace + 1e-9

    def poll(self, settled_s, now_s):
        if not self.stalled_at and self.rng.random() < self.stalls:
            self.stalled_until_s = now_s + self.rng.expovariate(
                10 / self.machine.timing.longest_round_s
            )
            self.stalled_at = settled_s, now_s, len(self.inbox)
        if now_s < self.stalled_until_s:
            return None
        # It first goes on from where it was, without knowing how late it is.
        steps = [self.stalled_at] * bool(self.stalled_at) + [(settled_s, now_s, None)]
        self.stalled_at = None
        for then_settled_s, then_s, count in steps:
            for arrival in self.inbox[:count]:
                self.machine.hear(arrival)
            del self.inbox[:count]
            while sent := self.machine.poll(self.own(then_settled_s), self.own(then_s)):
                if (start_s := (sent.start_s - self.offset_s) / self.pace) > now_s:
                    return dataclasses.replace(sent, start_s=start_s)
        return None


class Bench:
    """`links` gives the mean SNR of (sender, receiver); nodes are "S", "D" and the relays' ids."""

    def __init__(self, network, links, size, seed=1, *, back=None, loss=0, stalls=0, fading=True):
        self.timing, self.links, self.rng = Timing(network), links, random.Random(seed)
        self.size, self.back, self.loss, self.stalls, self.fading = size, back, loss, stalls, fading
        self.timeline = Timeline(self.timing, {}, self.carry)
        self.bursts, self.notices, self.sent, self.got = [], [], {}, {}
        self.exact = True
        for name in ("S", "D", *range(1, network.relays + 1)):
            self.start(name)

    def __getitem__(self, name):
        return self.timeline.nodes[name].machine

    def start(self, name):
        timing, notify, code = self.timing, self.notices.append, self.timing.network.code
        size = {"S": self.size, "D": self.back}.get(name)
        feed = self.sent[name] = None if size is None else Bytes(size, size)
        drain = Sessions()
        self.got.setdefault(name, []).append(drain)
        if name == "S":
            thresholds = THRESHOLDS_DB if code == "auto" else {code: THRESHOLDS_DB[code]}
            receiving = None if self.back is None else (Adding(), drain)
            machine = Source(timing, feed, thresholds, notify, receiving, self.rng)
        elif name == "D":
            machine = Destination(timing, Adding(), drain, notify, feed)
        else:
            machine = Relay(timing, name, lambda: Adding(self.exact), notify)
        self.timeline.nodes[name] = Host(machine, self.rng, self.timeline.now_s, self.stalls)

    def kill(self, name):
        self.timeline.nodes.pop(name, None)

    def carry(self, burst):
        self.bursts.append(burst)
        sent, heard = burst.transmission, {}
        message = messages.unpack(sent.message.header_round, sent.message.pack())
        assert message == sent.message
        for name in self.timeline.nodes:
            mean_db = 40 if name == burst.sender else self.links.get((burst.sender, name))
            if mean_db is None or self.rng.random() < self.loss:
                continue
            snr = 10 ** (mean_db / 10) * (self.rng.expovariate(1) if self.fading else 1)
            if snr > 0.55:
                copies = [(data, snr * self.rng.uniform(0.8, 1.2)) for data in sent.packets]
                length_s, snr_db = burst.end_s - burst.start_s, 10 * math.log10(snr)
                heard[name] = Arrival(burst.start_s, length_s, snr_db, message, sent.code, copies)
        return heard

    def run(self, seconds=1e4, each=lambda: None):
        """Until no node has anything left to do. Returns whether that came in time."""
        until_s = self.timeline.now_s + seconds
        while self.timeline.now_s < until_s:
            self.timeline.step(until_s)
            each()
        return all(math.isinf(host.machine.wake_s) for host in self.timeline.nodes.values())

    def packets_sent_by(self, name):
        return sum(len(b.transmission.packets) for b in self.bursts if b.sender == name)

    @property
    def delivered(self):
        return self.got["D"][-1].all[-1]


def both_ways(**snrs_db):
    """SD=10, S1=20 and so on, as links."""
    names = {key: [int(c) if c.isdigit() else c for c in key] for key in snrs_db}
    return {tuple(ends): snrs_db[k] for k, pair in names.items() for ends in (pair, pair[::-1])}
