# SPDX-License-Identifier: GPL-3.0-or-later
import signal

from hypothesis import settings
from hypothesis.internal.conjecture import providers

# A background job ignores these signals, and so would every program that the tests start.
signal.signal(signal.SIGINT, signal.default_int_handler)
if signal.getsignal(signal.SIGHUP) is signal.SIG_IGN:
    signal.signal(signal.SIGHUP, lambda *_: None)

# Hypothesis also draws constants from our imported modules, so examples would depend on test order.
providers.is_local_module_file = lambda _: False
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")
