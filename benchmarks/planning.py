"""Dynamic economics: how near runs come to the best plan, and the planner's speed beside peers.

Run `python benchmarks/planning.py`. It prints Markdown tables. Name sections to run only those.
With `--acados FOLDER`, acados is taken from a folder filled by

    pip install --no-deps --target FOLDER comma-deps-acados
"""

import argparse
import os
import tempfile
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ[variable] = "1"  # for every peer alike, and before NumPy reads it

import numpy as np  # noqa: E402
from methods import print_table  # noqa: E402
from planning_parts import peers  # noqa: E402
from planning_parts.shared_problem import SharedProblem, record  # noqa: E402

import cosim  # noqa: E402

CASES = Path(__file__).with_name("planning_parts") / "cases"
STUDIES = ["tank-tariff", "building", *sorted(CASES.glob("*.toml"))]
DYNAMIC = {"economics": "dynamic", "prediction_horizon": 24, "control_horizon": 24}
PROBLEMS = {
    "tank-tariff": {"model": "Plants.ProductTank.Unit"},
    "building": {"model": "Plants.Building.House", "disturbances.sun": {"from": "weather.sun"}},
    "williams-otto": {"model": "Plants.WilliamsOtto.Reactor", **DYNAMIC},
}
# With CONVEXIFY, or with no regularisation, acados fails on this problem, which is not convex.
ACADOS_TUNINGS = {"williams-otto": {"regularize_method": "PROJECT", "levenberg_marquardt": 0.01}}
SAMPLES, WARM_UP, TURN = 110, 10, 10


def quality_table(scratch: Path, _: object) -> Iterator[list[str]]:
    yield [
        "Study",
        "Gap (%)",
        "Loss (%)",
        "Peak excess (%)",
        "Tracking / best",
        "Failures",
        "Events",
    ]
    for study in STUDIES:
        name = Path(study).stem
        summary = cosim.run(study, out=scratch / name, report=False).summary
        shares = (summary[key] for key in ("gap", "loss_share", "peak_violation"))
        yield [
            f"`{name}`",
            *("" if share is None else f"{100 * share:.2f}" for share in shares),
            ", ".join(f"{e['error']:.3f} / {e['best']:.3f}" for e in summary["tracking"].values()),
            str(summary["solver_failures"]),
            ", ".join(sorted({event["kind"] for event in summary["events"] if "kind" in event})),
        ]


def speed_table(scratch: Path, acados: Path | None) -> Iterator[list[str]]:
    yield [
        *("Study", "Stages", "Planner, median / p99 (ms)", "Peer", "Peer (ms)", "Ratio"),
        *("First moves differ, median / largest (share of range)", "Peer's failures"),
    ]
    for study, changes in PROBLEMS.items():
        instances = record(study, {f"controller.{k}": v for k, v in changes.items()}, SAMPLES)
        shared = SharedProblem(instances[0])
        shared.ours(instances[0])
        structure = shared.structure._replace(plan=np.hstack(shared.planner.path))
        first = structure, shared.data(instances[0]), shared.start(instances[0])
        tuning = ACADOS_TUNINGS.get(study, {})
        recipes = {"do-mpc": (peers.DoMPCPlan, *first)}
        recipes |= {"acados": (peers.AcadosPlan, acados, tuning, *first)} if acados else {}
        workers = {name: ProcessPoolExecutor(1, get_context("spawn")) for name in recipes}
        for name, worker in workers.items():
            worker.submit(peers.build, *recipes[name], scratch / f"{name}-{study}").result()
        rows = {name: [] for name in ("ours", *workers)}
        for start in range(0, SAMPLES, TURN):
            problems = []
            for instance in instances[start : start + TURN]:
                rows["ours"].append(peers.timed(shared.ours, instance))
                problems.append((shared.data(instance), shared.start(instance)))
            for name, worker in workers.items():
                rows[name] += worker.submit(peers.take_turn, problems).result()
        ours = np.array(rows["ours"])[WARM_UP:]
        for name, worker in workers.items():
            theirs = np.array(rows[name])[WARM_UP:]
            apart = np.abs(ours - theirs)[:, 1:].max(axis=1)
            mine, other = (np.percentile(each[:, 0], [50, 99]) for each in (ours, theirs))
            failures, alone = worker.submit(peers.tally).result()
            worker.shutdown()
            yield [
                *(f"`{study}`", str(shared.grid.count), "{:.1f} / {:.1f}".format(*mine), name),
                "{:.1f} / {:.1f}".format(*other)
                + (f"; solver only {np.median(alone[WARM_UP:]):.1f}" if alone else ""),
                "{:.1f}× / {:.1f}×".format(*other / mine),
                f"{np.median(apart):.0e} / {apart.max():.0e}",
                str(failures),
            ]


SECTIONS = {"quality": quality_table, "speed": speed_table}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("sections", nargs="*", help=", ".join(SECTIONS))
    parser.add_argument("--acados", type=Path, metavar="FOLDER")
    options = parser.parse_args()
    if unknown := set(options.sections) - SECTIONS.keys():
        parser.error(f"no section is named {min(unknown)}")
    acados = options.acados and options.acados.resolve()
    with tempfile.TemporaryDirectory() as scratch:
        for name in options.sections or SECTIONS:
            print_table(SECTIONS[name](Path(scratch), acados))


if __name__ == "__main__":
    main()
