"""The compiled reader of numbers against Python's own."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rccm_prob.kernels.numerals import read_rows


def read(lines, separator, targets):
    out = np.empty((len(lines), max(targets) + 1))
    done = np.zeros(len(lines), dtype=np.int64)
    text = np.frombuffer("\n".join([*lines, ""]).encode(), dtype=np.uint8)
    read_rows(text, ord(separator), np.array(targets), out, done)
    return out, done.astype(bool)


@pytest.mark.parametrize("form", ["", ".18e", ".16e", ".6f", "g", "+.12f"])
def test_every_bit_agrees_with_float(form):
    rng = np.random.default_rng(0)
    values = rng.normal(size=20_000) * 10.0 ** rng.integers(-5, 6, 20_000)
    powers = 2.0 ** np.arange(-20, 20)
    edges = [*powers, *np.nextafter(powers, 0), *np.nextafter(powers, 1e9), 0.0, -0.0]
    cells = [format(float(value), form) for value in [*values, *edges]]
    out, done = read(cells, ",", [0])
    assert done.mean() > 0.95
    assert out[done, 0].tobytes() == np.array([*map(float, cells)])[done].tobytes()


@settings(max_examples=500, deadline=None, derandomize=True)
@given(st.text("0123456789.-+eE_, \tné", max_size=24), st.sampled_from(", \t"))
def test_a_line_is_read_as_python_splits_it_or_left_alone(middle, separator):
    line = separator.join(["name", middle, "2.5"])
    out, done = read([line, separator.join(["x", "1", "-2e1"])], separator, [-1, 0, 1])
    assert done[1]
    assert out[1].tolist() == [1, -20]
    if done[0]:
        assert out[0].tolist() == [*map(float, line.split(separator.strip(" ") or None)[1:])]


@pytest.mark.parametrize("separator", ["\t", ",", ";", " "])
def test_a_large_file_with_some_unusual_rows(scan, write, reads_as, separator):
    table = scan(300, 20)
    table.iloc[7], table.iloc[9, 3] = np.nan, 1.2345678901234567e-40
    reads_as(write("a.txt", table, sep=separator, index=True), table.dropna(), atol=1e-14)
