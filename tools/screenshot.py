# SPDX-License-Identifier: GPL-3.0-or-later
"""Draw a flowgraph as Companion does.

xvfb-run -a ./gr-gdmrelay python tools/screenshot.py apps/loopback.grc docs/figures/loopback.png
"""

import sys

import gi


def main(flowgraph: str, picture: str) -> None:
    gi.require_version("Gtk", "3.0")
    gi.require_version("PangoCairo", "1.0")
    from gi.repository import Gio, GLib
    from gnuradio import gr
    from gnuradio.grc.gui.Platform import Platform

    # isort: split
    from gnuradio.grc.gui import Application, Utils  # an import cycle needs Platform first

    parts = (gr.major_version(), gr.api_version(), gr.minor_version())
    platform = Platform(
        version=gr.version(), version_parts=parts, prefs=gr.prefs(), install_prefix=gr.prefix()
    )
    platform.build_library()
    companion = Application.Application([flowgraph], platform)
    companion.set_flags(Gio.ApplicationFlags.NON_UNIQUE)

    def draw() -> None:
        Utils.make_screenshot(companion.main_window.current_flow_graph, picture)
        companion.quit()

    GLib.idle_add(draw)
    companion.run()


if __name__ == "__main__":
    main(*sys.argv[1:])
