# SPDX-License-Identifier: GPL-3.0-or-later
"""The emulator's clock. It takes a step only once no node has a burst left to hand in for it."""

from __future__ import annotations

import contextlib
import math
import threading
import time
from collections.abc import Callable, Iterator

import numpy as np

from gdmrelay.radio.air import wire
from gdmrelay.radio.air.medium import Medium
from gdmrelay.radio.air.members import Member, Members
from gdmrelay.radio.air.settings import ANY_NODE, AirSettings
from gdmrelay.radio.air.wire import Kind

_MAX_BLOCK = 2**16  # samples in a step, for the fastest node
_WINDOW = 8  # blocks that a node may leave unread before the clock waits for it
_SILENT_SLOT_S, _SILENT_STEP_S = 1.0, 2e-3
_BLIND_WAIT_S = 0.02  # allowed to a node whose process cannot be seen to go idle


class Air:
    """Binds `settings.endpoint`. `run` then serves the nodes until `stop` is called."""

    def __init__(
        self, settings: AirSettings, log: Callable[[str], None] = lambda line: None
    ) -> None:
        self.settings = settings
        self._log = log
        self._medium = Medium(settings)
        self._members = Members(self._medium, log)
        self._faults = sorted(settings.fault, key=lambda fault: fault.after_bursts)
        self._stopping = threading.Event()
        self._wall_due = 0.0
        self._overloads_told = 0
        self.endpoint = self._members.endpoint

    @property
    def now_s(self) -> float:
        return self._members.now_s

    @property
    def counts(self) -> dict[str, int]:
        """Bursts carried, bursts that came late, nodes found slow, and messages ignored."""
        return {"bursts": self._medium.bursts_over[ANY_NODE], **self._members.counts}

    def stop(self) -> None:
        """Make `run` return. Safe from any thread and from a signal handler."""
        self._stopping.set()

    def run(self) -> None:
        try:
            awaited = set(self.settings.wait_for)
            while not self._stopping.is_set():
                hellos = [member.station.hello for member in self._members.all()]
                awaited -= {
                    hello.name
                    for hello in hellos
                    if hello.listening or (hello.transmits and not hello.receives)
                }
                if hellos and not awaited:
                    self._step()
                else:
                    self._members.serve(1.0)
        finally:
            self._members.close()

    def _step(self) -> None:
        self._strike()
        end_s = self._plan()
        urgent = self._urgent(end_s)
        stale_s = self.now_s - 0.75 * self._longest_step_s()
        for member in sorted(self._members.all(), key=lambda each: each.station.hello.listening):
            if member in urgent or member.heard_s < stale_s:
                self._deliver(member)
            # A second unit has to know the time before the first one answers.
            if any(other.name == member.name for other in urgent if other is not member):
                self._wait_for_acks(member, 0)
        self._pace(end_s - self.now_s)
        for member in urgent:
            self._wait_for_acks(member, 0)
        # The answer to a ping queues behind any burst that is still on its way here.
        pings = [(each, self._members.ping(each)) for each in urgent if self._settle(each, end_s)]
        for member, number in pings:
            self._wait_for_pong(member, number)
        self._members.now_s = min(end_s, self._plan())
        heard_s = min((member.heard_s for member in self._members.all()), default=self.now_s)
        self._medium.advance(self.now_s, heard_s)
        for warning in list(self._medium.overloads.values())[self._overloads_told :]:
            self._log(warning)
            self._overloads_told += 1

    def _longest_step_s(self) -> float:
        return min(
            [wire.MAX_STEP_S]
            + [_MAX_BLOCK / member.station.true_rate for member in self._members.all()]
        )

    def _plan(self) -> float:
        """Where the next step ends."""
        members = self._members.all()
        receivers = {member.name for member in members if member.station.hello.receives}
        end_s = self.now_s + self._longest_step_s()
        for member in members:
            hello = member.station.hello
            if hello.transmits and not hello.eager and member.name in receivers:
                end_s = self._plan_for_answer(member, end_s)
                if member.name == "source":  # it listens, so the network has feedback
                    end_s = self._plan_for_silence(end_s)
        return end_s

    def _plan_for_silence(self, limit_s: float) -> float:
        """With feedback a node also answers a slot that stays empty, or that it cannot hear."""
        busy_s = max(
            [self._medium.last_end_s, *(p.end_s for p in self._medium.starting_before(self.now_s))]
        )
        if self.now_s > busy_s + _SILENT_SLOT_S:
            return limit_s
        return min(limit_s, max(self.now_s, busy_s) + _SILENT_STEP_S)

    def _plan_for_answer(self, member: Member, limit_s: float) -> float:
        """Just past the end of each burst that a node hears, then in steps that double.

        An answer is thus handed in at most twice as long after a burst as its receiver needs.
        """
        fine_s = wire.FINE_STEP / member.station.true_rate
        for heard_s in self._medium.ends_heard_by(member.name, limit_s):
            if heard_s > member.committed_s:  # else it has been answered, or cannot be yet
                since_s = self.now_s - heard_s
                limit_s = min(limit_s, self.now_s + max(fine_s - min(since_s, 0), since_s))
        return limit_s

    def _urgent(self, end_s: float) -> list[Member]:
        """The nodes that might still transmit before `end_s`, with their second units."""
        members = [
            each
            for each in self._members.all()
            if not each.slow and each.held_until_s <= self.now_s
        ]
        names = {
            member.name
            for member in members
            if member.station.hello.eager
            or (member.station.hello.transmits and member.committed_s < end_s)
        }
        return [member for member in members if member.name in names]

    def _pace(self, step_s: float) -> None:
        """An empty air keeps to real time, so that it neither spins nor outruns a user."""
        speed = self.settings.speed or math.inf
        if not self._medium.pieces and self.now_s - self._medium.last_end_s > wire.MAX_STEP_S:
            speed = min(speed, 1.0)
        self._wall_due = max(self._wall_due + step_s / speed, time.monotonic() - 0.005)
        self._members.serve(0)
        while (wait_s := self._wall_due - time.monotonic()) > 0 and not self._stopping.is_set():
            self._members.serve(wait_s)

    def _deliver(self, member: Member) -> None:
        """Bring a node up to now: samples if it listens, else only the time."""
        station, rate = member.station, member.station.hello.sample_rate
        if member.slow:
            member.heard_s = self.now_s
            member.slow = member.acked < member.sent
            if not member.slow:
                self._log(f"{member.name} has caught up")
        if member.slow or member.held_until_s > self.now_s:
            return
        first, last = (
            math.ceil(station.own_time(time_s) * rate) for time_s in (member.heard_s, self.now_s)
        )
        member.heard_s = self.now_s
        listening = station.hello.listening and last > first
        for start in range(first, last, 2 * _MAX_BLOCK) if listening else (last,):
            if not self._wait_for_acks(member, _WINDOW - 1):
                return
            count = min(2 * _MAX_BLOCK, last - start)
            payload = self._medium.hear(station, start, count).view(np.uint8).data if count else b""
            member.sent += 1
            self._members.send(member, Kind.SAMPLES, member.sent, start / rate, payload)

    def _wait(
        self, member: Member, done: Callable[[], bool], limit_s: float, poll_s: float = 1.0
    ) -> bool:
        deadline = time.monotonic() + limit_s
        while not (member.gone or self._stopping.is_set() or done()):
            if time.monotonic() > deadline:
                return False
            self._members.serve(poll_s)
        return True

    def _wait_for_acks(self, member: Member, unread: int) -> bool:
        if not member.slow and not self._wait(
            member, lambda: member.sent - member.acked <= unread, self.settings.patience_s
        ):
            self._give_up_on(member)
        return not (member.slow or member.gone)

    def _give_up_on(self, member: Member) -> None:
        member.slow = True
        self._members.counts["slow"] += 1
        self._log(f"{member.name} is too slow: it loses samples until it catches up")

    def _settle(self, member: Member, end_s: float) -> bool:
        """Wait until a node has dealt with what it has heard. True if a burst may be under way."""
        hello, watch = member.station.hello, member.watch
        if member.slow or not (hello.transmits or hello.eager):
            return False

        def committed() -> bool:
            return member.committed_s >= end_s and not hello.eager

        limit_s = self.settings.patience_s if watch and not member.restless else _BLIND_WAIT_S
        settled = self._wait(
            member, lambda: committed() or bool(watch and watch.is_idle()), limit_s, 1e-3
        )
        if watch and not settled and not member.restless:
            self._log(f"{member.name} never goes idle: its bursts may come late")
        member.restless = not settled
        return not committed()

    def _wait_for_pong(self, member: Member, number: int) -> None:
        if not self._wait(member, lambda: member.ponged >= number, self.settings.patience_s):
            self._deliver(member)  # something to acknowledge once it is back
            self._give_up_on(member)

    def _strike(self) -> None:
        over = self._medium.bursts_over
        due = [fault for fault in self._faults if fault.after_bursts <= over[fault.sender]]
        for fault in due:
            victims = [member for member in self._members.all() if member.name == fault.node]
            hellos = [member.station.hello for member in victims]
            # A half-duplex device has no samples to lose until it listens again.
            deaf = any(h.receives for h in hellos) and not any(h.listening for h in hellos)
            if not victims or (deaf and fault.kind != "vanish"):
                continue
            self._faults.remove(fault)
            self._log(f"fault injected: {fault.kind} at {fault.node}")
            for member in victims:
                if fault.kind == "vanish":
                    self._members.dismiss(member, "its radio was unplugged")
                    continue
                member.held_until_s = self.now_s + fault.duration_s
                if fault.kind == "overflow":
                    member.heard_s = member.held_until_s


@contextlib.contextmanager
def running_air(
    settings: AirSettings, log: Callable[[str], None] = lambda line: None
) -> Iterator[Air]:
    """An emulator that runs in a thread of this process."""
    air = Air(settings, log)
    thread = threading.Thread(target=air.run, name="air", daemon=True)
    thread.start()
    try:
        yield air
    finally:
        air.stop()
        thread.join()
