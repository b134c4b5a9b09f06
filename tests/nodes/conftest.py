# SPDX-License-Identifier: GPL-3.0-or-later
import pytest
from node_tools import Running


@pytest.fixture
def start(tmp_path):
    """Starts programs in the test's folder, and kills any that the test leaves running."""
    started = []

    def start(line, *more, **streams):
        started.append(Running(tmp_path, line, *more, **streams))
        return started[-1]

    yield start
    for each in started:
        each.process.kill()
        each.process.communicate()
