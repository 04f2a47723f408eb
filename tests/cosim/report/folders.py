"""Made-up result folders, for the pages that read nothing else."""

import csv
import json
import math
from pathlib import Path

import numpy as np

STEP = 30.0


def profit(flow, temperature):
    return 1000 - 0.05 * (flow - 290) ** 2 - 2 * (temperature - 90) ** 2


def signals(rows, *, output="c_G", final_temperature=90.0, live=False):
    time = STEP * np.arange(rows)
    approach = 1 - np.exp(-(time // 120) / 12)
    flow, temperature = 250 + 40 * approach**2, 80 + (final_temperature - 80) * approach
    level = 0.25 + 0.05 * approach
    columns = {
        "time": time,
        "plant.F_B": flow,
        "plant.T": temperature,
        f"plant.{output}": level,
        "plant.spare": np.cos(time / 900),
        f"controller.measured.{output}": level + 0.002 * np.sin(time // 120 * 2.4),
        "controller.move.F_B": flow + 5,
        f"controller.estimate.{output}": level + 0.001,
        "controller.estimate.hidden": 1 + approach,
        f"controller.modifier.output_gradient.{output}.T": np.where(time < 600, np.nan, approach),
        "controller.status": np.select([time < 600, time == 3600], [1, 4], 0),
        "controller.solve_time": np.full(rows, 0.002),
        "controller.profit": profit(flow, temperature),
    }
    if live:
        link = (time < 900) | (time > 1200)
        columns |= {
            f"plant.valid.{output}": link & (time != 2100),
            "plant.applied.F_B": np.full(rows, 240),
            "plant.status.link": link,
            "plant.status.safe": np.zeros(rows),
            "plant.status.tripped": np.zeros(rows),
        }
    return columns


def summary(rows, *, output="c_G"):
    flows, temperatures = np.linspace(180, 360, 13), np.linspace(75, 100, 11)
    limits = {"F_B": [180, 360], "T": [75, 100], output: [None, 0.31]}
    return {
        "format": 1,
        "name": "reactor",
        "status": "completed",
        "message": None,
        "method": "residual",
        "seed": 0,
        "duration": STEP * (rows - 1),
        "end_time": STEP * (rows - 1),
        "sense": "maximize",
        "final_profit": 998.76,
        "optimum": 1000.0,
        "gap": 0.00124,
        "settling_time": 2520.0,
        "violation": 0.0,
        "violations": {output: 0.0},
        "solver_failures": 1,
        "missed_deadlines": 0,
        "phases": [
            {
                "start": 0.0,
                "optimum": 1000.0,
                "optimal_inputs": {"F_B": 290.0, "T": 90.0},
                "settling_time": 2520.0,
                "limits": limits,
            }
        ],
        "contours": {
            "inputs": ["F_B", "T"],
            "x": flows.tolist(),
            "y": temperatures.tolist(),
            "profit": profit(flows[None], temperatures[:, None]).tolist(),
        },
        "loop": {
            "inputs": {"F_B": "plant.F_B", "T": "plant.T"},
            "disturbances": {},
            "measurements": {output: f"plant.{output}"},
        },
        "units": {
            "plant.F_B": "L/min",
            "plant.applied.F_B": "L/min",
            "plant.T": "degC",
            f"plant.{output}": "mol/L",
            "controller.estimate.hidden": "1",
        },
        "live": None,
        "events": [{"time": 3600.0, "message": "The optimiser failed; the inputs were held."}],
        "timings": {"total": 1.5, "controller_median": 0.002},
        "versions": {"plantloop": "0.1.0"},
        "models": {"plant": "0123abcd"},
    }


def append_rows(folder, columns, rows=slice(None)):
    path = folder / "signals.csv"
    is_new = not path.exists()
    table = np.column_stack(list(columns.values()))[rows].tolist()
    with path.open("a", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        if is_new:
            writer.writerow(columns)
        writer.writerows(["" if math.isnan(value) else value for value in row] for row in table)


def write_summary(folder, content):
    (folder / "summary.json").write_text(json.dumps(content), encoding="utf-8")


def result_folder(folder: Path, rows=241, *, output="c_G", final_temperature=90.0, **changes):
    """Write a finished run of two inputs; `changes` replace entries of its summary."""
    folder.mkdir(parents=True, exist_ok=True)
    live = changes.get("live") is not None
    append_rows(
        folder, signals(rows, output=output, final_temperature=final_temperature, live=live)
    )
    write_summary(folder, summary(rows, output=output) | changes)
    return folder
