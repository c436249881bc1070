import pandas as pd
import pytest

import rccm_prob as rp


@pytest.fixture
def people(scan):
    return {"007": scan(40), "7": scan(50), "#9": scan(45)}


@pytest.fixture
def long(people):
    return pd.concat(people, names=["subject", "time"]).reset_index()


def test_subjects_keep_their_names_and_traits(people, long, write, reads_as):
    long["site"] = long.subject.map({"007": "Köln", "7": "Essen", "#9": "Essen"})
    long["age"] = long.subject.map({"007": 31, "7": 45, "#9": 28})
    cohort = reads_as(write("all.tsv", long), *people.values())
    assert cohort.subjects == list(people)
    assert cohort.subject_info.to_dict("list") == {
        "participant_id": list(people),
        "site": ["Köln", "Essen", "Essen"],
        "age": [31, 45, 28],
    }


def test_rows_are_put_in_order_of_time(people, long, write, reads_as):
    mixed = long.sample(frac=1, random_state=0)
    reads_as(write("all.tsv", mixed, index=True), *(people[s] for s in mixed.subject.unique()))


def test_interleaved_subjects_are_not_censored_by_the_row_numbers(people, long, write, reads_as):
    mixed = long.sort_values("time", kind="stable").drop(columns="time").reset_index(drop=True)
    assert not reads_as(write("all.tsv", mixed, index=True), *people.values()).n_censored.any()


@pytest.mark.parametrize("timed", [True, False])
def test_one_value_a_row(people, long, write, reads_as, timed):
    tidy = long.melt(["subject", "time"], var_name="roi", value_name="bold")
    cohort = reads_as(
        write("all.tsv", tidy if timed else tidy.drop(columns="time")), *people.values()
    )
    assert cohort.rois == list(people["7"].columns)


def test_one_roi_a_row(scan, write, reads_as):
    a, b = scan(), scan()
    table = pd.concat({"a": a.T, "b": b.T}, names=["subject", "roi"]).reset_index()
    assert reads_as(write("all.tsv", table), a, b).rois == list(a.columns)


@pytest.mark.parametrize("labels", [("x", "y"), (101, 102)])
def test_an_unusual_subject_column_is_asked_for(scan, write, reads_as, labels):
    a, b = scan(), scan()
    path = write("all.tsv", pd.concat([a.assign(who=labels[0]), b.assign(who=labels[1])]))
    with pytest.raises(rp.InputError, match=r"'who'.*subject_column"):
        rp.read_cohort(path)
    with pytest.raises(rp.InputError, match="Did you mean 'who'"):
        rp.read_cohort(path, subject_column="whom")
    assert reads_as(path, a, b, subject_column="who").subjects == list(map(str, labels))


def test_a_run_column_separates_runs(scan, write, reads_as):
    a, b = scan(), scan() + 50
    path = write("all.tsv", pd.concat([a.assign(subject="s", run=1), b.assign(subject="s", run=2)]))
    with pytest.warns(rp.RCCMWarning, match="several runs"):
        assert reads_as(path, a, b).subjects == ["s_run-1", "s_run-2"]
    reads_as(path, pd.concat([a - a.mean(), b - b.mean()]), join_runs=True)


def test_a_row_without_a_subject_is_refused(long, write):
    long.loc[5, "subject"] = ""
    with pytest.raises(rp.InputError, match="empty 'subject' in row 6"):
        rp.read_cohort(write("all.tsv", long))


def test_a_column_of_notes_is_left_out(scan, write, reads_as):
    table = scan()
    path = write("a.tsv", table.assign(note="fine"))
    with pytest.warns(rp.RCCMWarning, match="text, not numbers: 'note'"):
        reads_as(path, table)
    reads_as(path, table, exclude="note")


def test_ignore_leaves_out_subjects_within_a_table(people, long, write, reads_as):
    reads_as(write("all.tsv", long), people["#9"], ignore="*7")
