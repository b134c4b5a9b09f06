# SPDX-License-Identifier: GPL-3.0-or-later
"""The experiments of `reproduce`. Each part saves its figure and yields its claims."""

from collections.abc import Callable, Iterator

from gdmrelay.sim.paper import beyond, complexity, fairness, many_relays, one_relay
from gdmrelay.sim.paper.claims import Claim
from gdmrelay.sim.paper.lab import Lab

PARTS: dict[str, Callable[[Lab], Iterator[Claim]]] = {
    "schemes": one_relay.schemes,
    "complexity": complexity.complexity,
    "block-length": one_relay.block_length,
    "powers": one_relay.powers,
    "relays": many_relays.relay_counts,
    "error-free": many_relays.error_free,
    "coherent": many_relays.coherent,
    "headline": beyond.headline,
    "full-diversity": beyond.full_diversity,
    "fair": fairness.against_lone_link,
}
