"""Bias, scatter, coverage and false alarms of χ²_γ and χ²_λ, by simulation.

Usage: CHIGAMMA_TEST_DATA=DIR python -m benchmarks.calibration [--sims K] [--only TEXT] [--keep DIR]

Finished parts are kept in DIR, so a run that is stopped goes on. Delete it to start afresh.
"""

from dataclasses import replace

import numpy as np

from benchmarks.common import markdown, resumed, simulation_options
from harness.simulation import (
    NINETY,
    Case,
    gamma_row,
    half_range,
    lambda_row,
    rival_row,
    simulate,
)
from sherpa_chigamma.parallel import workers

FLAT = [(100,), (300,), (3000,), (300, 100, 0.1), (300, 300, 1), (1000, 300, 5)]
SKY = [(25, 30, 1, "sky"), (100, 10, 1, "sky"), (100, 30, 1, "sky"), (300, 300, 1, "sky")]

CASES = [Case(total, groups="paper") for total in (50, 250)]
CASES += [Case(*each) for each in (*FLAT, *SKY, (35, 15, 0.5, "steep"), (1000, 300, 5, "steep"))]
CASES += [Case(*each, groups=how) for how in ("fixed", 15) for each in FLAT]
CASES += [Case(*each, groups=n) for each in (FLAT[0], *SKY[2:]) for n in (1, 3, 5)]
CASES += [Case(500, groups=how, line=at) for at in (1, 3, 6.4) for how in ("none", "fixed")]
CASES += [Case(n, b, 1, "sky", limit=True) for b in (10, 30, 300) for n in (0, 3, 10, 30)]
MODELLED = [(100, 30, 0), (300, 300, 0), (300, 300, 0.1), (3000, 10_000, 0.1), (300, 300, 1)]
CASES += [Case(n, b, 1, "sky", error=error) for n, b, error in MODELLED]
CASES = [replace(each, response="9774") for each in CASES]


def every_row(task):
    return simulate((*task, (gamma_row, lambda_row, rival_row)))


def rate(flags):
    return f"{100 * np.mean(flags):.1f}"


def bias(found, name, k):
    return f"{100 * (np.median(found[name][:, k]) - 1):+.1f}".replace("-", "−")


def cells(case, found):
    """A case's row in each table."""
    if case.limit:
        alarms = "" if case.source else rate(found["rise"] > NINETY)
        return {"Limits": {"Covered": rate(found["covered"]), "False detections": alarms}}
    if case.line:
        names = {"χ²_γ": "gamma p", "χ²_λ": "lambda p", "Q-value": "Q"}
        power = {label: rate(found[name] < 0.05) for label, name in names.items()}
        return {"Power": {"Line, keV": case.line, **power}}
    if case.error is not None:
        row = {"σ/√B": str(case.error)}
        for label, name, covered in (
            ("χ²_γ", "gamma", found["calibrated"]),
            ("χ²_λ", "lambda", found["profile"] <= 1),
        ):
            row[f"{label}, flux bias"] = bias(found, name, 1)
            row[f"{label}, slope covered"], row[f"{label}, amplitude covered"] = map(
                rate, covered.T
            )
            row[f"{label}, false alarms"] = rate(found[f"{name} p"] < 0.05)
        return {"Modelled backgrounds": row}
    stats = {"χ²_γ": "gamma", "Refined": "refined", "χ²_λ": "lambda", "Rival": "rival"}
    stats["Grouped `wstat`"] = "careful"
    tables = {}
    for k, quantity in enumerate(("slope", "flux")):
        tables[f"Bias of the {quantity}"] = {label: bias(found, n, k) for label, n in stats.items()}
        scatter = {label: 100 * half_range(found[name][:, k]) for label, name in stats.items()}
        least = min(scatter["Refined"], scatter["Grouped `wstat`"])
        tables[f"Scatter of the {quantity}"] = {
            **{label: f"{each:.1f}" for label, each in scatter.items()},
            "χ²_λ over the least": f"{scatter['χ²_λ'] / least:.2f}",
        }
    for k, quantity in enumerate(("slope", "amplitude")):
        tables[f"Coverage of the {quantity}"] = {
            "χ²_γ, Δ = 1": rate(found["curvature"][:, k]),
            "χ²_γ, calibrated": rate(found["calibrated"][:, k]),
            "Refined, `covar`": rate(found["refined covar"][:, k]),
            "χ²_λ, 68%": rate(found["profile"][:, k] <= 1),
            "χ²_λ, 90%": rate(found["profile"][:, k] <= NINETY),
        }
    tables["False alarms"] = {
        f"{label}, {level}%": rate(found[f"{stats[label]} p"] < level / 100)
        for label in ("χ²_γ", "χ²_λ")
        for level in (5, 1)
    } | {"Q-value, 5%": rate(found["Q"] < 0.05)}
    tables["False alarms"]["Line, 5%"] = rate(found["line"] > NINETY) if "line" in found else ""
    return tables


def main():
    parser = simulation_options(__doc__, "calibration", 2000)
    parser.add_argument("--only", default="", help="run the cases whose name holds this text")
    options = parser.parse_args()
    cases, tables = [each for each in CASES if options.only in str(each)], {}
    with workers(options.jobs) as pool:
        for case, found in resumed(every_row, cases, options.sims, options.keep, pool):
            label = {"Source": case.source, "Background": case.background}
            label |= {"Scale": case.scale or "", "Shape": case.shape if case.scale else ""}
            for title, row in cells(case, found).items():
                tables.setdefault(title, []).append(label | {"Groups": case.groups} | row)
    for title, rows in tables.items():
        print(f"### {title}\n\n{markdown(rows)}\n")


if __name__ == "__main__":
    main()
