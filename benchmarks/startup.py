"""A fresh process's first run, with an empty cache of kernels, and its second.

Needs no data: its cohorts are simulated. Each OTHER is an unpacked copy of the package. The copies
are byte-compiled, as pip leaves them, take turns, and each keeps its least times. CPU time includes
that of helper processes.

python benchmarks/startup.py [OTHER ...] [--case demo|marginal|joint] [--rounds N]
"""

import argparse
import compileall
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

CHECKOUT = Path(__file__).resolve().parents[1]
FIT = "import rccm_prob as rp; rp.fit(rp.simulate(2, n_subjects=20), 2{})"
CASES = {
    "demo": ["-m", "rccm_prob", "demo", "--force"],
    "marginal": ["-c", FIT.format("")],
    "joint": ["-c", FIT.format(", method='joint', lambda1=25, lambda2=1000, lambda3=20")],
}


def run(case, folder):
    """Wall and CPU seconds."""
    environment = os.environ | {"PYTHONPATH": folder, "NUMBA_CACHE_DIR": f"{folder}/cache"}
    command = [sys.executable, *CASES[case]]
    wall, cpu = time.perf_counter(), sum(os.times()[2:4])
    subprocess.run(command, cwd=folder, env=environment, check=True, capture_output=True)
    return time.perf_counter() - wall, sum(os.times()[2:4]) - cpu


def first_and_second(root, case):
    with tempfile.TemporaryDirectory() as folder:
        for package in ("rccm_prob", "diagnostics"):
            uncached = shutil.ignore_patterns("__pycache__")
            shutil.copytree(root / package, Path(folder, package), ignore=uncached)
        compileall.compile_dir(folder, quiet=1)
        first, *later = [run(case, folder) for _ in range(3)]
    return first, np.min(later, axis=0)


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("others", nargs="*", type=lambda path: Path(path).resolve())
parser.add_argument("--case", choices=CASES, default="demo")
parser.add_argument("--rounds", type=int, default=2)
given = parser.parse_args()
roots = [CHECKOUT, *given.others]
rounds = [[first_and_second(root, given.case) for root in roots] for _ in range(given.rounds)]
least = np.min(rounds, axis=0)
for root, times in zip(roots, least, strict=True):
    print(root)
    for clock, (first, second), ours in zip(("wall", "CPU"), times.T, least[0].T, strict=True):
        line = f"  {clock}: first {first:.1f} s = {first / second:.1f} x the second, {second:.2f} s"
        shares = f"; this checkout takes {ours[0] / first:.2f} and {ours[1] / second:.2f} of those"
        print(line + shares * (root != CHECKOUT))
