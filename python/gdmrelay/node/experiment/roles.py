# SPDX-License-Identifier: GPL-3.0-or-later
"""The three roles, with the test pattern and a gain that follows the steps."""

import dataclasses
from typing import Any

from gdmrelay.link.transfer.pattern import PatternCollector, PatternSender
from gdmrelay.node.experiment.steps import GainSteps
from gdmrelay.node.profile import DESTINATION, SOURCE, Profile, node_names
from gdmrelay.node.roles import Destination, Hooks, Relay, Role, Source
from gdmrelay.radio import Radio


class _Gain:
    """Keeps a radio's transmit gain in step with the rounds."""

    def __init__(self, radio: Radio, steps: GainSteps) -> None:
        self._radio, self._steps = radio, steps
        self._full_db = radio.settings.tx_gain_db or 0.0
        self._back_off_db = steps.back_off_db[0]
        try:
            radio.set_tx_gain(self._full_db - self._back_off_db)
        except ValueError as error:
            raise ValueError(f"with a back-off of {self._back_off_db:g} dB, {error}") from None

    def follow(self, round_number: int, time_s: float) -> None:
        if (back_off_db := self._steps.back_off_in(round_number)) != self._back_off_db:
            self._back_off_db = back_off_db
            self._radio.plan_tx_gain(time_s, self._full_db - back_off_db)


class _Stepped(Role):
    steps: GainSteps

    def _log_steps(self, hooks: Hooks) -> None:
        node = self.profile.nodes[self.name]
        facts = dataclasses.asdict(self.steps) | {"listen": node.listen, "forward": node.forward}
        hooks.log({"kind": "steps", **facts})


class _Source(Source, _Stepped):
    def build(self, radio: Radio, hooks: Hooks) -> Any:
        self._log_steps(hooks)
        gain = _Gain(radio, self.steps)
        self.on_round = lambda _, number, time_s: gain.follow(number, time_s)
        return super().build(radio, hooks)


class _Relay(Relay, _Stepped):
    def build(self, radio: Radio, hooks: Hooks) -> Any:
        self._log_steps(hooks)
        gain = _Gain(radio, self.steps)

        def heard(burst: Any) -> None:
            gain.follow(burst.round, burst.time_s)
            hooks.on_burst(burst)

        return super().build(radio, dataclasses.replace(hooks, on_burst=heard))


class _Destination(Destination, _Stepped):
    def build(self, radio: Radio, hooks: Hooks) -> Any:
        self._log_steps(hooks)
        return super().build(radio, hooks)


def stepped_role(profile: Profile, name: str, steps: GainSteps) -> Role:
    network = profile.network
    role: _Stepped
    # In the weak steps nothing may be heard for a while, which must not end the listeners.
    idle_s = network.idle_s and min(network.idle_s + steps.rounds * network.round_s(), 1e6)
    profile = dataclasses.replace(profile, network=dataclasses.replace(network, idle_s=idle_s))
    if name == SOURCE:
        role = _Source(profile, PatternSender(network.packet_format, steps.total_rounds))
    elif name == DESTINATION:
        role = _Destination(profile, PatternCollector(network.fmt, steps.total_rounds))
    else:
        role = _Relay(profile, node_names(network.relays).index(name))
    role.steps = steps
    return role
