"""Run the Modelica compliance suite through the built-in compiler.

    python benchmarks/compliance.py FOLDER

FOLDER is the package ModelicaCompliance. Prints each case that goes wrong, and the totals.
"""

import argparse
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import fmpy
import numpy as np
from fmpy.fmi1 import FMICallException

from fmus._common.errors import InputError
from fmus._equations import Equations
from fmus._export.assembly import export
from fmus._modelica.source.library import ClassTree
from fmus._modelica.translation import find_model, translate_afresh


@dataclass(frozen=True)
class Case:
    name: str
    should_pass: bool
    stop: float


def cases(package: Path) -> Iterator[Case]:
    for path in sorted(package.rglob("*.mo")):
        text = path.read_text(encoding="utf-8-sig", errors="replace")
        if verdict := re.search(r"shouldPass\s*=\s*(true|false)", text):
            parts = path.relative_to(package).with_suffix("").parts
            is_wrapped = re.search(rf"^\s*package {path.stem}\b", text, re.MULTILINE)
            inner = re.findall(r"model (\w+)\s+extends Icons.TestCase", text)[-1:]
            stop = re.search(r"StopTime\s*=\s*([\d.e+-]+)", text)
            name = ".".join(["ModelicaCompliance", *parts, *(inner if is_wrapped else [])])
            yield Case(name, verdict[1] == "true", float(stop[1]) if stop else 1.0)


def outcome(package: Path, case: Case) -> tuple[str, str]:
    """Return "refused", "asserts", "fails" or "runs", and the message."""
    try:
        tree = ClassTree(package, [])
        equations = translate_afresh(tree, find_model(tree, package, case.name), {}, events=True)
    except InputError as error:
        return "asserts" if "an assertion fails" in str(error) else "refused", str(error)
    is_static = not (equations.states or equations.algebraics or equations.delay_places)
    if is_static and (failed := failed_without_events(equations, case.stop)) is not None:
        return ("asserts", failed[0]) if failed else ("runs", "")
    log = []
    try:
        fmpy.simulate_fmu(
            str(export(equations)),
            stop_time=case.stop,
            output_interval=case.stop / 10,
            validate=False,
            logger=lambda *entry: log.append(entry[-1].decode()),
        )
    except FMICallException:
        return "asserts" if "Assertion failed" in log[-1] else "fails", log[-1]
    return "runs", ""


def failed_without_events(equations: Equations, stop: float) -> list[str] | None:
    """Most cases have nothing to integrate and no event, and need no compiler. Else return None."""
    u, p = ([item.start for item in group] for group in (equations.inputs, equations.parameters))
    if equations.initial_guess.numel_out(0) or equations.indicators.numel_out(0):
        return None
    *_, memory = equations.initial_values([], 0, [], u, p)
    known = ([], [], u, p, memory)
    if float(equations.next_event_time(0, *known)) <= stop:
        return None
    if equations.event_update(0, *known)[1].elements() != memory.elements():
        return None
    return [
        assertion.message
        for time in np.linspace(0, stop, 11)
        for assertion, holds in zip(
            equations.assertions, equations.check(time, *known).elements(), strict=True
        )
        if not holds and not assertion.is_warning
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--only", default="", help="a regular expression for the names of cases")
    arguments = parser.parse_args()
    totals = Counter()
    for case in cases(arguments.folder):
        if re.search(arguments.only, case.name):
            result, message = outcome(arguments.folder, case)
            totals[case.should_pass, result] += 1
            if case.should_pass != (result == "runs"):
                print(f"{case.name}: {result}. {message}", flush=True)
    for should_pass, title in ((True, "Should pass"), (False, "Should fail")):
        counts = {key[1]: count for key, count in totals.items() if key[0] == should_pass}
        print(f"{title}, {sum(counts.values())} cases: {counts}")


if __name__ == "__main__":
    main()
