"""A month on the virtual rig, with 1000 overlapping faults, kills and restarts. Needs POSIX.

    python benchmarks/soak.py [--days 30] [--faults 1000] [--protocol modbus]

It takes ten minutes, and exits with 1 if anything that must be 0 is not.
"""

import argparse
import sys
import tempfile
from pathlib import Path

from soak_parts.campaign import BLOWS, soak
from soak_parts.judge import MUST_BE_ZERO, judge, memory_growth


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=float, default=30)
    parser.add_argument("--faults", type=int, default=1000)
    parser.add_argument("--rounds", type=int, default=2, help="of the faults that hit a process")
    parser.add_argument("--speed", type=float, default=4320)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--protocol", choices=["modbus", "opcua"], default="modbus")
    parser.add_argument("--keep", type=Path, help="a new folder to leave the run in")
    options = vars(parser.parse_args())
    with tempfile.TemporaryDirectory() as scratch:
        folder = options.pop("keep") or Path(scratch)
        folder.mkdir(exist_ok=True)
        evidence = soak(folder, blows=BLOWS * options.pop("rounds"), **options)

    counts = judge(evidence)
    print(f"{evidence.end_time / 86_400:.1f} days, {evidence.counts.total()} faults:")
    print(", ".join(f"{kind} {count}" for kind, count in sorted(evidence.counts.items())))
    for name, count in counts.items():
        print(f"{count:8}  {name}")
    restarts = ", ".join(f"{wall:.1f} ({cpu:.1f})" for wall, cpu in evidence.restarts)
    print(f"Seconds, and CPU-seconds, from each restart to its first row: {restarts}")
    days, early, late = memory_growth(evidence)
    print(f"Memory over {days:.1f} days without a restart: {early:.1f} MB, then {late:.1f} MB")
    print(f"Rows on disk, at most: {evidence.most_bytes / 1e6:.3f} MB")
    sys.exit(any(counts[name] for name in MUST_BE_ZERO))


if __name__ == "__main__":
    main()
