# SPDX-License-Identifier: GPL-3.0-or-later
"""Evaluate the paper's analysis: powers, error rates, diversity order and operation counts."""

import argparse
import json
from pathlib import Path
from typing import Any

import gdmrelay
from gdmrelay.cli import curve_options, options
from gdmrelay.phy import theory
from gdmrelay.sim import storage, sweep
from gdmrelay.sim.analysis import predict
from gdmrelay.sim.results import FORMAT, aligned
from gdmrelay.sim.scenario import Scenario

_NETWORK_OPTIONS = ("relays", "relay_gain_db", "last_hop_gain_db", "error_free")
_HOLDS = {
    "single link": "The SER treats differential detection as coherent detection at a lower SNR.",
    "single relay": "The SER is the single-relay expression, a union bound: loose at low SNR.",
    "closed form": "The SER is the closed form, corrected. It gives the slope, but the rate only "
    "within a factor of 2 for up to 3 relays, and several times too high for 6.",
    None: "The paper has no SER expression for error-free relays or unequal hops: use `simulate`.",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_frame_options(parser)
    curve_options.add_network_options(parser)
    parser.add_argument("--json", type=Path, metavar="FILE", help="also write the values here")
    parser.add_argument("--overwrite", action="store_true", help="replace a file that differs")


def run(args: argparse.Namespace) -> int:
    scenario = Scenario(options.frame_format(args), **options.given(args, _NETWORK_OPTIONS))
    snrs_db = [point.snr_db for point in sweep.plan(scenario, args.snr).points]
    report = _report(scenario, snrs_db)
    if args.json:
        storage.write_new(args.json, json.dumps(report, indent=1) + "\n", args.overwrite)
    _show(scenario, report)
    return 0


def _report(scenario: Scenario, snrs_db: list[float]) -> dict[str, Any]:
    fmt, relays = scenario.fmt, scenario.relays
    predictions = [predict(scenario, snr_db) for snr_db in snrs_db]
    counts = {
        detector: theory.operation_counts(detector, fmt.order, relays)
        for detector in theory.COUNTED_DETECTORS
    }
    return {
        "format": FORMAT,
        "version": gdmrelay.__version__,
        "config": {**scenario.to_config(), "snr_db": snrs_db},
        "rho_reference": fmt.rho_reference,
        "rho_normal": fmt.rho_normal,
        "peak_db": fmt.peak_db,
        "diversity_order": theory.diversity_order(relays, scenario.error_free),
        "operations": {name: {**ops._asdict(), "total": ops.total} for name, ops in counts.items()},
        "expression": predictions[0] and predictions[0].expression,
        "points": [
            {
                "snr_db": snr_db,
                "direct_ser": scenario.link_ser(snr_db),
                "relay_ser": scenario.relay_sers(snr_db),
                "ser": prediction and prediction.ser,
            }
            for snr_db, prediction in zip(snrs_db, predictions, strict=True)
        ],
    }


def _show(scenario: Scenario, report: dict[str, Any]) -> None:
    totals = {name: counts["total"] for name, counts in report["operations"].items()}
    print(
        f"powers: reference {report['rho_reference']:.5f}, normal {report['rho_normal']:.5f}; "
        f"the peak is {report['peak_db']:.1f} dB above the mean\n"
        f"diversity order: {report['diversity_order']} of a possible {scenario.relays + 1}\n"
        f"operations for a symbol: {', '.join(f'{name} {n}' for name, n in totals.items())}; "
        f"nmld saves {1 - totals['nmld'] / totals['amld']:.2%} of amld's\n"
    )
    rows = [["SNR/dB", "direct link alone", "at a relay", "SER"]]
    for point in report["points"]:
        at_relays = ",".join(dict.fromkeys(f"{ser:.6e}" for ser in point["relay_ser"]))
        combined = "-" if point["ser"] is None else f"{point['ser']:.6e}"
        rows.append(
            [f"{point['snr_db']:g}", f"{point['direct_ser']:.6e}", at_relays or "-", combined]
        )
    print(aligned(rows), _HOLDS[report["expression"]], sep="\n\n")
