import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import rccm_prob as rp


@pytest.fixture
def scan():
    """Make a new (time, ROI) table on each call, autocorrelated as real scans are."""
    rng = np.random.default_rng(0)

    def make(n=60, rois=("PCC", "mPFC", "Amy L", "Insula"), smoothness=0.7):
        names = [f"area{chr(97 + j % 26)}{j}" for j in range(rois)] if type(rois) is int else rois
        noise = rng.normal(size=(n, len(names)))
        return pd.DataFrame(lfilter([1], [1, -smoothness], noise, axis=0), columns=list(names))

    return make


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """An empty working folder."""
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def write(folder):
    """Write a table as tab-separated text, or a string or bytes as they are."""

    def put(name, content, **options):
        path = folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        if isinstance(content, pd.DataFrame):
            content = content.to_csv(**{"sep": "\t", "index": False, "na_rep": "n/a", **options})
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return put


@pytest.fixture
def files(scan, write):
    """Write a new scan under each name."""
    return lambda *names: [write(name, scan()) for name in names]


@pytest.fixture(scope="session")
def reads_as():
    """Read files, and check every value against the tables they were made from."""

    def check(paths, *tables, atol=1e-9, **options):
        cohort = rp.read_cohort(paths, standardize=False, **options)
        for series, table in zip(cohort.series, tables, strict=True):
            values = np.asarray(table, dtype=float)
            np.testing.assert_allclose(series, values - values.mean(axis=0), atol=atol, rtol=0)
        return cohort

    return check
