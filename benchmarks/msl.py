"""Run the Modelica Standard Library's examples as FMUs, against the library's reference results.

    python benchmarks/msl.py LIBRARY REFERENCES

LIBRARY holds Modelica, ModelicaServices and Complex.mo, version 4.1.0. REFERENCES is a checkout of
the branch v4.1.0 of modelica/MAP-LIB_ReferenceResults. Prints a line for each example that has a
reference, and the totals.
"""

import argparse
import re
import time
from collections import Counter
from pathlib import Path

import fmpy
import numpy as np
from fmpy.fmi1 import FMICallException

from fmus._build import build
from fmus._common.errors import InputError
from fmus._modelica import translate

PACKAGES = (
    *("Thermal", "Electrical.Analog", "StateGraph"),
    *("Mechanics.Rotational", "Mechanics.Translational", "Blocks", "Fluid"),
)
TOLERANCE = 0.01  # of each signal's range
LEAST_RANGE = 1e-3  # of its largest magnitude, and absolute: a signal may be constant
INTERVALS = 500


def read_reference(path: Path) -> dict[str, np.ndarray]:
    with path.open(encoding="utf-8") as file:
        names = re.findall(r'"([^"]*)"', file.readline())
        names[0] = "time"  # some files have a capital
        rows = np.loadtxt(file, delimiter=",", usecols=range(len(names)), ndmin=2)
    return {name.replace(", ", ","): values for name, values in zip(names, rows.T, strict=True)}


def largest_difference(ours: np.ndarray, reference: dict[str, np.ndarray]) -> tuple[float, str]:
    """Return the worst distance as a share of the signal's range, and that signal.

    Each of our values is compared with all that the reference takes within one of our intervals,
    so that a jump may come that much earlier or later.
    """
    times, theirs = ours["time"], reference["time"]
    edges = np.concatenate([times[:1], times, times[-1:]])
    firsts, lasts = np.searchsorted(theirs, edges[:-2]), np.searchsorted(theirs, edges[2:], "right")
    worst = (0.0, "")
    for name in ours.dtype.names[1:]:
        values = reference[name]
        ends = np.interp(edges, theirs, values)
        low, high = np.minimum(ends[:-2], ends[2:]), np.maximum(ends[:-2], ends[2:])
        for row in np.flatnonzero((ours[name] < low) | (ours[name] > high)):
            inside = values[firsts[row] : lasts[row]]
            low[row], high[row] = inside.min(initial=low[row]), inside.max(initial=high[row])
        distance = np.nan_to_num(np.maximum(low - ours[name], ours[name] - high), nan=np.inf).max()
        scale = max(np.ptp(values), LEAST_RANGE * np.abs(values).max(), LEAST_RANGE**2)
        worst = max(worst, (distance / scale, name))
    return worst


def run(library: Path, name: str, reference: dict[str, np.ndarray]) -> tuple[str, str]:
    """Return "agrees", "disagrees", "fails" or "refused", and a remark."""
    began = time.process_time()
    try:
        equations = translate(library / "Modelica", name)
    except InputError as error:
        return "refused", str(error).replace(str(library), "").split(". Rewrite")[0]
    seconds = time.process_time() - began
    known = {*equations.variables, *(f"der({state.name})" for state in equations.states)}
    signals = [signal for signal in reference if signal in known]
    start, stop = reference["time"][[0, -1]]
    log = []
    try:
        ours = fmpy.simulate_fmu(
            str(build(library / "Modelica", name)),
            start_time=start,
            stop_time=stop,
            output_interval=(stop - start) / INTERVALS,
            output=signals,
            validate=False,
            logger=lambda *entry: log.append(entry[-1].decode()),
        )
    except FMICallException:
        return "fails", log[-1]
    difference, signal = largest_difference(ours, reference)
    remark = (
        f"{difference:.0e} in {signal or 'all'}; {len(signals)} of {len(reference) - 1} signals"
    )
    verdict = "agrees" if difference <= TOLERANCE and signals else "disagrees"
    return verdict, f"{remark}; translated in {seconds:.1f} s"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("library", type=Path)
    parser.add_argument("references", type=Path)
    parser.add_argument("--only", default="", help="a regular expression for the names of examples")
    arguments = parser.parse_args()
    for package in PACKAGES:
        totals = Counter()
        for path in sorted(
            arguments.references.joinpath("Modelica", *package.split(".")).rglob("*.csv")
        ):
            name = ".".join(path.parent.relative_to(arguments.references).parts)
            if re.search(arguments.only, name):
                verdict, remark = run(arguments.library.resolve(), name, read_reference(path))
                totals[verdict] += 1
                print(f"{name}: {verdict}. {remark}", flush=True)
        print(f"{package}, {totals.total()} examples: {dict(totals)}")


if __name__ == "__main__":
    main()
