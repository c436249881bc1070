import numpy as np
import pandas as pd
import pytest

import diagnostics as dx
import rccm_prob as rp

AGES = [21, 34.5, 28, 45, 30, 39]


@pytest.fixture(params=["file", "frame", "memory", "assigned"])
def column_of(request, scan, write):
    """What becomes of a column of a table of people, by each way of attaching it."""

    def attach(values, **options):
        scans = {f"s{k}": scan(20) for k in range(len(values))}
        table = pd.DataFrame({"age": values}, index=pd.Index(scans, name="participant_id"))
        if request.param == "memory":
            return rp.Cohort(scans, subject_info=table, **options).subject_info.age
        if request.param == "assigned":
            cohort = rp.Cohort(scans, **options)
            cohort.subject_info = table[::-1]
            return cohort.subject_info.age
        paths = [write(f"{name}.tsv", own) for name, own in scans.items()]
        source = write("people.tsv", table, index=True) if request.param == "file" else table
        return rp.read_cohort(paths, participants=source, **options).subject_info.age

    return attach


@pytest.mark.parametrize("mark", [".", "-", "NULL", "n/a", None])
def test_marks_among_numbers_are_missing(column_of, mark):
    np.testing.assert_array_equal(column_of([*AGES, mark]), [*AGES, np.nan])


@pytest.mark.parametrize("code", [-9999, -999, -99, -9, 999, 9999, 99, 888])
def test_usual_codes_are_missing_with_a_warning(column_of, code):
    with pytest.warns(rp.RCCMWarning, match=f"'{code} in age'"):
        np.testing.assert_array_equal(column_of([*AGES, code]), [*AGES, np.nan])
    assert column_of([*AGES, code], missing="").iloc[-1] == code


@pytest.mark.parametrize("values", [[85, 99, 110, 120, 101, 95], [-100, -99, -9, 40, 80, 100, 3]])
def test_values_that_fit_in_are_kept(column_of, values):
    assert column_of(values).tolist() == values


def test_codes_can_be_stated(column_of):
    column = column_of([*AGES, -1, "refused"], missing=[-1, "Refused"])
    np.testing.assert_array_equal(column, [*AGES, np.nan, np.nan])


def test_text_stays_text(column_of):
    assert column_of(["+", "-", "+"]).tolist() == ["+", "-", "+"]
    assert column_of(["007", "012"]).tolist() == ["007", "012"]
    with pytest.warns(rp.RCCMWarning, match="'-9999 in age'"):
        assert column_of(["L", "-9999", "R"]).isna().tolist() == [False, True, False]


def test_a_code_does_not_hide_a_confound():
    data = rp.simulate(2, n_subjects=24)
    motion = 0.1 + 0.3 * data.label.values + np.linspace(0, 0.05, 24)
    motion[np.flatnonzero(data.label.values)[:5]] = -9999
    with pytest.warns(rp.RCCMWarning, match="-9999 in mean_fd"):
        cohort = rp.Cohort(data, subject_info=pd.DataFrame({"mean_fd": motion}, data.subject))
    tests = dx.covariate_tests(rp.fit(cohort, 2, n_starts=2))
    assert tests.loc["mean_fd", "n_subjects"] == 19
    assert tests.loc["mean_fd", "p_value"] < 0.001
