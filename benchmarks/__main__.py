"""python -m benchmarks [PART ...] [--data DIR]"""

import argparse
import importlib
import os
import platform
from pathlib import Path

WITH_DATA = ("release", "real_data", "cold_starts", "twin")
PARTS = ("filtering", "shells", "network", "reading", "interactive", "hard_hours", "waits")
PARTS += ("budget", *WITH_DATA)

parser = argparse.ArgumentParser(usage=__doc__)
parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(PARTS)}; default: all")
parser.add_argument("--data", type=Path, default=os.environ.get("KEPLER_PPP_TEST_DATA"))
given = parser.parse_args()
if unknown := set(given.parts) - set(PARTS):
    parser.error(f"{min(unknown)} is not one of {', '.join(PARTS)}")
print(f"Python {platform.python_version()}, {platform.machine()}, {os.cpu_count()} cores")
for part in given.parts or PARTS:
    print(f"\n{part}")
    module = importlib.import_module(f"benchmarks.{part}")
    module.run(given.data) if part in WITH_DATA else module.run()
