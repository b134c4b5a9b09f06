# SPDX-License-Identifier: GPL-3.0-or-later
"""Runs one node on its radio, and ends it in good order whatever the cause."""

import contextlib
import dataclasses
import gc
import json
import os
import sys
import threading
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gnuradio import gr

import gdmrelay
from gdmrelay.blocks import graph, tags
from gdmrelay.link.diagnosis.evidence import Setting
from gdmrelay.link.tally import Record
from gdmrelay.node.display import Display, describe_schedule
from gdmrelay.node.files import check_writable
from gdmrelay.node.log import Log
from gdmrelay.node.profile import NodeSettings
from gdmrelay.node.roles import Hooks, Role
from gdmrelay.node.stopping import StopRequest
from gdmrelay.radio import Radio, open_radio, traits_of

STATS_FORMAT = 1
_POLL_S = 0.05
_FLUSH_S = 1.0
_STUCK_S = 5.0  # for a flowgraph that the user has told to stop
_SWITCH_INTERVAL_S = 2e-4


@dataclass(frozen=True)
class Reports:
    """What a node writes besides its data."""

    stats: str | None = None
    log: str | None = None
    record: str | None = None
    quiet: bool = False


@contextlib.contextmanager
def short_pauses() -> Iterator[None]:
    """Keep the interpreter from holding up a block for longer than a guard time.

    Left alone, it lets one thread run for 5 ms, and takes longer still to search all the modules'
    objects for garbage.
    """
    before_s = sys.getswitchinterval()
    sys.setswitchinterval(_SWITCH_INTERVAL_S)
    gc.freeze()
    try:
        yield
    finally:
        gc.unfreeze()
        sys.setswitchinterval(before_s)


def run_node(role: Role, reports: Reports) -> int:
    """Run a node to its end, and return its exit status. Call it from the main thread."""
    with contextlib.ExitStack() as cleanup:
        stop = cleanup.enter_context(StopRequest())
        cleanup.callback(role.close)
        check_writable(reports.stats, reports.log)
        program = _Program(role, reports, cleanup)
        with short_pauses():
            return program.run(stop)


def _open(role: Role, node: NodeSettings) -> Radio:
    if node.radio is None:
        raise ValueError(f"{role.name} has no radio: give --radio, such as air: or file:x.cf32")
    live = [traits_of(spec, node.settings).live for spec in node.radios]
    if live == [False, True]:
        raise ValueError("a recording cannot time a live transmitter: give --tx-radio file:PATH")
    return open_radio(
        node.radio,
        node.settings,
        receive=role.receives,
        transmit=role.transmits,
        tx_radio=node.tx_radio,
    )


def _settings(role: Role) -> Record:
    network, node = role.network, role.profile.nodes[role.name]
    return {
        "version": gdmrelay.__version__,
        "node": role.name,
        "pattern": role.pattern,
        "network": dataclasses.asdict(network)
        | {"frames_per_slot": network.slot_frames, "guard_s": network.slot_guard_s()},
        "receiver": dataclasses.asdict(role.profile.receiver),
        "radio": {"radio": node.radio, "tx_radio": node.tx_radio}
        | dataclasses.asdict(node.settings),
    }


class _Program:
    def __init__(self, role: Role, reports: Reports, cleanup: contextlib.ExitStack) -> None:
        self._role, self._reports = role, reports
        self._display = Display(reports.quiet)
        self._log: Log | None = None
        self._recorder: Any = None
        node = role.profile.nodes[role.name]
        self._radio = radio = cleanup.enter_context(_open(role, node))
        radio.events.listener, radio.events.inform = self._on_event, self._display.tell
        radio.events.guard_s = role.network.slot_guard_s()
        if reports.record:
            from gdmrelay.radio.recording.recorder import recorder

            self._recorder = recorder(reports.record, node.settings, transmitted=not role.receives)
            cleanup.callback(self._recorder.close)
        if reports.log:
            self._log = Log(reports.log, _settings(role))
            cleanup.callback(self._log.close)
        if role.transmits and role.network.slot_guard_s() < (needed_s := node.guard_s()):
            self._notify(
                f"this radio needs a guard_s of {needed_s:.3g} or more: expect late bursts"
            )

        block = role.build(radio, Hooks(self._notify, self._write, self._annotate))
        if watch := role.watch():
            watch.setting = Setting(role.network, None, node.settings.frequency_hz, flags=True)
            watch.explains_at_stop = False
            radio.events.on_stored = watch.hear_stored
        self._top = gr.top_block(f"gdmrelay {role.name}")
        self._top.connect(*[radio.source] * role.receives, block, *[radio.sink] * role.transmits)
        if self._recorder:
            self._top.connect(radio.source if role.receives else block, self._recorder)
        graph.keep_failures(self._top)

    def _write(self, record: Record) -> None:
        if self._log:
            self._log.write(record)

    def _notify(self, message: str) -> None:
        self._display.warn(message)
        self._write({"kind": "notice", "message": message})

    def _on_event(self, kind: str, message: str) -> None:
        self._display.warn(f"radio: {message}")
        self._write({"kind": "radio", "event": kind, "message": message})

    def _annotate(self, burst: tags.Burst) -> None:
        if self._recorder:
            self._recorder.annotate(
                burst.time_s,
                self._role.network.burst_s(burst.frames),
                f"round {burst.round} slot {burst.slot}",
                f"{burst.frames} frames, {burst.snr_db:.1f} dB, {burst.offset_hz:+.0f} Hz",
            )

    def run(self, stop: StopRequest) -> int:
        waiter = threading.Thread(target=self._top.wait, name="flowgraph", daemon=True)
        stopped = stop.requested
        try:
            if not stopped:
                self._top.start()
                waiter.start()
                stopped = self._watch(waiter, stop)
        finally:
            self._radio.close()  # first, since this is what silences the transmitter
            self._wind_down(waiter, stop)
        try:
            graph.raise_failure(self._top)
        except Exception as error:
            self._report(stopped, str(error))
            raise
        status = self._report(stopped, None)
        if waiter.is_alive():
            self._notify("the reader of the output is stuck, so the rest of it is dropped")
            for file in filter(None, (self._recorder, self._log)):
                file.close()
            os._exit(1)  # closing the output would block again
        return status

    def _wind_down(self, waiter: threading.Thread, stop: StopRequest) -> None:
        if waiter.is_alive() and self._role.receives:
            waiter.join(_FLUSH_S)  # most radios end their stream, and what was heard still counts
        self._top.stop()
        while waiter.is_alive() and not stop.requested:  # a slow reader gets all of the output
            waiter.join(_POLL_S)
        if waiter.is_alive():
            waiter.join(_STUCK_S)

    def _watch(self, waiter: threading.Thread, stop: StopRequest) -> bool:
        """Wait for the end. Returns whether it was asked for."""
        role, radio, ready = self._role, self._radio, False
        drainer = threading.Thread(target=radio.drain, name="drain", daemon=True)
        while not stop.requested:
            if not ready and (ready := role.ready()):
                action = "listening" if role.receives else "sending"
                self._display.tell(f"{action}: {describe_schedule(role.network)}")
                stop.announce_ready()
            if radio.failure or (drainer.ident and not drainer.is_alive()):
                return False
            if not drainer.ident and (not waiter.is_alive() or role.done()):
                drainer.start()
            self._display.refresh(lambda: role.status(live=True))
            time.sleep(_POLL_S)
        return True

    def _report(self, stopped: bool, failure: str | None) -> int:
        role, events = self._role, self._radio.events
        stats, shortfall = role.finish(stopped or failure is not None)
        stats["radio"] = dict(events.counts)
        self._display.tell(*role.status(live=False))
        if mishaps := [f"{kind} {count}" for kind, count in events.counts.items() if count]:
            self._display.warn(f"radio events: {', '.join(mishaps)}")
        if shortfall and not failure:
            self._display.warn(shortfall)
        if watch := role.watch():
            causes = [] if failure or events.failure else watch.finish()
            stats["diagnosis"] = {cause.kind: cause.text for cause in causes}
        stats["shortfall"] = failure or events.failure or shortfall
        self._write({"kind": "end", **{key: stats[key] for key in stats if key != "missing"}})
        if self._reports.stats:
            whole = {"format": STATS_FORMAT, "node": role.name, **stats, "config": _settings(role)}
            Path(self._reports.stats).write_text(json.dumps(whole, indent=1) + "\n")
        return int(stats["shortfall"] is not None)
