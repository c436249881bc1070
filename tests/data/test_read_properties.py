"""Generated tables survive any ordinary spelling, and damaged ones raise only `InputError`."""

import contextlib
import csv
import gzip
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rccm_prob as rp
from rccm_prob.readers.sheets.cells import is_text
from rccm_prob.readers.words import fold

names = st.text("ABCabcéüß1_-+=@ ,;'\"()", min_size=1, max_size=8).map(
    lambda s: " ".join(s.split())
)


@st.composite
def tables(draw):
    rois = draw(
        st.lists(names.filter(is_text).filter(fold), min_size=2, max_size=7, unique_by=fold)
    )
    rng = np.random.default_rng(draw(st.integers(0, 2**16)))
    values = rng.normal(size=(draw(st.integers(8, 40)), len(rois)))
    return pd.DataFrame(
        (values + draw(st.sampled_from([0, 50]))) * 10.0 ** draw(st.integers(-6, 6)), columns=rois
    )


@st.composite
def spelt(draw, table):
    separator = draw(st.sampled_from("\t,; |"))
    text = table.to_csv(
        sep=separator,
        decimal=draw(st.sampled_from(".,")),
        index=draw(st.booleans()) and separator != " ",
        quoting=draw(st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])),
    )
    lines = text.splitlines()
    lines.insert(draw(st.integers(0, len(lines))), draw(st.sampled_from(["", "  "])))
    title = draw(st.sampled_from([[], ["Signals", ""], ["# written by a pipeline: v2"]]))
    text = draw(st.sampled_from(["\n", "\r\n", "\r"])).join(title + lines)
    data = text.encode(draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252"])))
    return gzip.compress(data, mtime=0) if draw(st.booleans()) else data


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("generated") / "scan.txt"


@settings(max_examples=100)
@given(data=st.data(), table=tables())
def test_tables_survive_their_spelling(path, reads_as, data, table):
    path.write_bytes(data.draw(spelt(table)))
    atol = 1e-10 * table.abs().max(axis=None)
    assert reads_as(path, table, atol=atol, encoding="cp1252").rois == list(table.columns)


@settings(max_examples=150)
@given(data=st.data(), table=tables(), role=st.sampled_from(["paths", "atlas", "participants"]))
def test_damage_raises_only_our_own_error(path, data, table, role):
    content = bytearray(data.draw(spelt(table)))
    scraps = st.sampled_from([b"", b"\n", b'"', b",", b"\t", b"#", b"inf", b"e999", b"nan"])
    for _ in range(data.draw(st.integers(1, 4))):
        start, length = (
            data.draw(st.integers(0, len(content))),
            data.draw(st.sampled_from([0, 1, 30, 9999])),
        )
        content[start : start + length] = data.draw(scraps | st.binary(max_size=3))
    path.write_bytes(content)
    table.to_csv(whole := path.with_name("whole.csv"))
    with warnings.catch_warnings(), contextlib.suppress(rp.InputError):
        warnings.simplefilter("ignore", rp.RCCMWarning)
        assert np.isfinite(rp.read_cohort(**{"paths": whole, role: path}).covariance).all()
