"""Kill the daemon at random moments while inbox, HTTP and Kafka feed it, and compare with a clean run.

    python -m benchmarks.kills [--kills 100] [--seed 0]

tests/support/kills.py gives the method. The exit status is 1 if anything was lost or differs.
"""

import argparse
import sys
import tempfile
from pathlib import Path

from tests.support.kills import FAULTS, run
from tests.support.loopback import broker


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--kills", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder, broker() as kafka:
        tally = run(Path(folder), kafka, arguments.kills, arguments.seed)
    print(f"{'kills':40}{arguments.kills:6}")
    for name in sorted(tally, key=lambda name: (name in FAULTS, name)):
        print(f"{name:40}{tally[name]:6}")
    return int(any(tally[fault] for fault in FAULTS))


if __name__ == "__main__":
    sys.exit(main())
