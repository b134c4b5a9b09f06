# SPDX-License-Identifier: GPL-3.0-or-later
"""The `gr-gdmrelay` command: one module for each subcommand."""
