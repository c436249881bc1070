"""Call R: any script, or the authors' package on a cohort of the paper's size. It needs no data."""

import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np

PREAMBLE = "a <- commandArgs(TRUE); v <- as.numeric(a[-1]); setwd(a[1])"
READ_COHORT = """
y <- array(readBin("in", "double", 104 * 177 * 10), c(10, 177, 104))
x <- lapply(1:104, function(k) t(y[, , k]))
"""
FIT = """
run <- function() rccm::rccm(x, lambda1 = v[1], lambda2 = v[2], lambda3 = v[3], nclusts = v[4])
for (i in seq_len(v[5])) seconds <- system.time(fit <- run())[["user.self"]]
writeBin(c(seconds, rowMeans(fit$weights), fit$Omega0, fit$Omegas), "out")
"""


def has_r(package):
    probe = ["Rscript", "-e", f"library({package})"]
    return shutil.which("Rscript") and not subprocess.run(probe, capture_output=True).returncode


def call_r(script, array, numbers, timeout=None):
    """The script finds `array` in the file "in" and `numbers` in `v`, and writes to "out"."""
    with tempfile.TemporaryDirectory() as folder:
        array.tofile(Path(folder, "in"))
        Path(folder, "call.R").write_text(PREAMBLE + script)
        command = ["Rscript", f"{folder}/call.R", folder, *map(str, numbers)]
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL, timeout=timeout)
        return np.fromfile(Path(folder, "out"))


def fit_in_r(cohort, count, penalties, runs=1):
    """Seconds, weights, cluster matrices and subject matrices, all of the last run."""
    answer = call_r(READ_COHORT + FIT, np.stack(cohort.series), (*penalties, count, runs))
    matrices = answer[1 + count :].reshape(-1, 10, 10)
    clusters, subjects = np.split((matrices + matrices.transpose(0, 2, 1)) / 2, [count])
    return answer[0], answer[1 : 1 + count], clusters, subjects
