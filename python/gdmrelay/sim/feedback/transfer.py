# SPDX-License-Identifier: GPL-3.0-or-later
"""One simulated transfer, from the source's first burst to the last of any node."""

import collections
import contextlib
import math
import random
from typing import NamedTuple

import numpy as np

from gdmrelay.link.feedback.machine import Arrival, Machine
from gdmrelay.link.feedback.messages import MessageError
from gdmrelay.link.feedback.modem import from_frames, to_frames
from gdmrelay.link.feedback.stations import Stations
from gdmrelay.link.feedback.stream import CollectorDrain
from gdmrelay.link.transfer.pattern import PatternCollector, PatternSender
from gdmrelay.sim.feedback.channels import BurstChannels, Path, SymbolChannels
from gdmrelay.sim.feedback.study import Study
from gdmrelay.sim.feedback.timeline import Burst, Timeline
from gdmrelay.sim.scenario import StoredStrategy
from gdmrelay.sim.trials import new_seed

_SOURCE, _DESTINATION = "source", "destination"


class Transfer(NamedTuple):
    """`counts` has the source's, and `frames` and `relayed` packets over all bursts."""

    bits: int
    seconds: float
    whole: bool
    counts: collections.Counter[str]


class _Links:
    """Carries each burst to the nodes that have a link from its sender. Relays have none."""

    def __init__(self, study: Study, stations: Stations, snr_db: float, rng: np.random.Generator):
        scenario, self._timing = study.scenario, stations.timing
        kind = BurstChannels if scenario.waveform else SymbolChannels
        self._channels = kind(scenario, stations.network, rng)
        links = [(_SOURCE, _DESTINATION, snr_db)]
        for relay, (first_db, second_db) in enumerate(scenario.branch_snrs_db(snr_db), 1):
            links += [
                (_SOURCE, f"relay{relay}", first_db),
                (f"relay{relay}", _DESTINATION, second_db),
            ]
        self._paths: dict[str, dict[str, Path]] = collections.defaultdict(dict)
        for one, other, link_db in links:
            self._paths[one][other] = Path(link_db, new_seed(rng))
            self._paths[other][one] = Path(link_db, new_seed(rng))
        self.counts: collections.Counter[str] = collections.Counter()
        self.first_s, self.last_s = math.inf, -math.inf

    def carry(self, burst: Burst[str]) -> dict[str, Arrival]:
        sent, paths = burst.transmission, self._paths[burst.sender]
        framed, arrivals = to_frames(self._timing, sent), {}
        self.first_s, self.last_s = min(self.first_s, burst.start_s), burst.end_s
        relayed = len(sent.packets) if sent.message.relay else 0
        self.counts.update(frames=framed.header.frames, relayed=relayed)
        everywhere = self._channels.carry(framed, burst.start_s, list(paths.values()))
        for name, heard in zip(paths, everywhere, strict=True):
            with contextlib.suppress(MessageError):
                if heard:
                    arrivals[name] = from_frames(self._timing, *heard, burst.start_s)
        return arrivals


def run_transfer(study: Study, snr_db: float, index: int) -> Transfer:
    """Transfer number `index` of a point. Its result depends on nothing else."""
    if isinstance(study.scenario.strategy, StoredStrategy):
        raise ValueError("a result file only names its strategy: give the class to simulate again")
    network = study.network
    rng = np.random.default_rng([study.seed, index, int(np.float64(snr_db).view(np.uint64))])
    stations = Stations(network, study.receiver(snr_db), lambda message: None)
    collector = PatternCollector(network.fmt)
    burst_bytes = collector.chunk_len * (network.slot_frames // network.frames_per_packet)
    sender = PatternSender(network.fmt, math.ceil(study.transfer_bytes / burst_bytes))
    source = stations.source(stations.feed(sender), rng=random.Random(new_seed(rng)))
    nodes: dict[str, Machine] = {
        _SOURCE: source,
        _DESTINATION: stations.destination(stations.combiner(), CollectorDrain(collector)),
        **{f"relay{relay}": stations.relay(relay) for relay in range(1, network.relays + 1)},
    }
    links = _Links(study, stations, snr_db, rng)
    timeline = Timeline(stations.timing, nodes, links.carry)
    while not source.ended and timeline.step():
        pass
    seconds, counts = links.last_s - links.first_s, source.counts + links.counts
    return Transfer(8 * collector.bytes_delivered, seconds, source.delivered, counts)
