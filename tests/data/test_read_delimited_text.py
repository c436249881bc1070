import gzip
import io

import numpy as np
import pandas as pd
import pytest

import rccm_prob as rp


def savetxt(values, **options):
    np.savetxt(text := io.StringIO(), values, **options)
    return text.getvalue()


def rows(table, sep="\t"):
    return table.to_csv(sep=sep, index=False, header=False).splitlines()


def lines(*parts):
    return "\n".join(parts) + "\n"


NAMED = {
    "xcp_d": lambda t: t.to_csv(sep="\t", index=False),
    "pandas_index": lambda t: t.to_csv(),
    "pandas_twice": lambda t: pd.read_csv(io.StringIO(t.to_csv())).to_csv(),
    "r_write_csv": lambda t: t.set_axis([str(i + 1) for i in t.index]).to_csv(quoting=2),
    "r_write_table": lambda t: t.set_axis(t.index + 1).to_csv(
        sep=" ", index_label=False, quoting=1
    ),
    "r_write_csv2": lambda t: t.to_csv(sep=";", decimal=","),
    "seconds": lambda t: t.set_axis(t.index * 0.72).to_csv(index_label="Time (s)"),
    "time_last": lambda t: t.assign(TR=t.index).to_csv(index=False),
    "dates": lambda t: t.set_axis(pd.date_range("2020", periods=len(t), freq="2s")).to_csv(),
    "shuffled": lambda t: t.sample(frac=1, random_state=0).to_csv(index_label="volume"),
    "savetxt": lambda t: savetxt(t, header=",".join(t.columns), delimiter=","),
    "savetxt_spaces": lambda t: savetxt(t, header=",".join(t.columns)),
    "title": lambda t: "Resting state, run A\nExported:,2024-01-05\n\n" + t.to_csv(index=False),
    "padded_title": lambda t: "Scan 12,,,\n,,,\n" + t.to_csv(index=False) + ",,,\n,,,\n",
    "units": lambda t: lines(",".join(t.columns), "a.u.,a.u.,a.u.,a.u.", *rows(t, ",")),
    "groups": lambda t: "DMN,DMN,Other,Other\n" + t.to_csv(index=False),
    "excel_hint": lambda t: "sep=;\n" + t.to_csv(sep=";", index=False),
    "trailing_separator": lambda t: t.to_csv(index=False).replace("\n", ",\n"),
    "typographic_minus": lambda t: t.to_csv(index=False).replace("-", "−"),
    "utf16_no_mark": lambda t: t.to_csv(index=False).encode("utf-16-le"),
    "gzip": lambda t: gzip.compress(t.to_csv(index=False).encode()),
    "roi_by_time": lambda t: t.T.to_csv(),
    "roi_by_time_bare": lambda t: t.T.to_csv(header=False),
    "roi_by_seconds": lambda t: t.set_axis(t.index * 0.8).T.to_csv(index_label="region"),
    "roi_by_t": lambda t: t.T.add_prefix("t").to_csv(),
}


@pytest.mark.parametrize("spelling", NAMED)
def test_named_spellings(scan, write, reads_as, spelling):
    table = scan()
    cohort = reads_as(write("a.txt", NAMED[spelling](table)), table)
    assert (cohort.rois, cohort.n_censored[0]) == (list(table.columns), 0)


NAMELESS = {
    "halfpipe": lambda t: savetxt(t, fmt="%.10f", delimiter="\t"),
    "fsl": lambda t: lines(*(row.replace("\t", "  ") + "  " for row in rows(t))),
    "dpabi": lambda t: savetxt(t, fmt="%24.16e", delimiter="\t", newline="\t\r\n"),
    "3dROIstats_quiet": lambda t: lines(*("\t" + row for row in rows(t))),
    "afni_attributes": lambda t: lines(
        "# <AFNI_3D_dataset", '#  ni_type = "4*float" >', *rows(t, " "), "# </AFNI_3D_dataset>"
    ),
    "index": lambda t: t.to_csv(header=False),
    "spaced_decimal_commas": lambda t: t.to_csv(sep=" ", decimal=",", header=False, index=False),
    "comma_and_space": lambda t: savetxt(t, delimiter=", "),
    "title": lambda t: lines("Mean signals", *rows(t)),
}


@pytest.mark.parametrize("spelling", NAMELESS)
def test_nameless_spellings(scan, write, reads_as, spelling):
    table = scan()
    cohort = reads_as(write("a.1D", NAMELESS[spelling](table)), table)
    assert cohort.rois == ["roi-0", "roi-1", "roi-2", "roi-3"]


@pytest.mark.parametrize(
    ("top", "names"),
    [
        ("#10\t#11\t#12\t#20", ["10", "11", "12", "20"]),
        ("0\t1\t2\t3", ["0", "1", "2", "3"]),
        ("2001\t2002\t2101\t2102", ["2001", "2002", "2101", "2102"]),
        ("Global\t1\t2\t3", ["Global", "1", "2", "3"]),
        ("NA\tT\tSUB\tX", ["NA", "T", "SUB", "X"]),
        ("X\tID\tTR\trun", ["X", "ID", "TR", "run"]),
    ],
)
def test_headers_that_look_like_something_else(scan, write, reads_as, top, names):
    table = scan()
    assert reads_as(write("a.1D", lines(top, *rows(table))), table).rois == names


def test_3droistats_and_cpac(scan, write, reads_as):
    table, names = scan(), ["Mean_1", "Mean_2", "Mean_5", "Mean_9"]
    top = "".join(f"\t{name}  " for name in names)
    numbered = list(enumerate(rows(table)))
    plain = lines("File\tSub-brick" + top, *(f"f.nii\t{k}[?]\t{row}" for k, row in numbered))
    one_d = lines(
        "#File\tSub-brick", "\t\t#" + top, *(f"#f.nii\t{k}[?]\n\t\t\t{row}" for k, row in numbered)
    )
    cpac = lines("#" + top.replace("\t", ",")[1:], *rows(table, ","))
    for text in (plain, one_d, cpac):
        assert reads_as(write("a.1D", text), table).rois == names


@pytest.mark.parametrize("labels", [None, [3, 17, 18, 40]])
def test_netts_has_a_row_for_each_roi(scan, write, reads_as, labels):
    table = (scan(smoothness=0) * 100 + 5000).round()
    text = table.T.set_axis(labels or range(4)).to_csv(
        sep="\t", header=False, index=bool(labels), float_format="%.3e"
    )
    cohort = reads_as(write("net_000.netts", text), table)
    assert cohort.rois[1] == ("17" if labels else "roi-1")


def test_header_can_be_forced_either_way(scan, write, reads_as):
    whole = (scan() * 100).round()
    path = write("a.tsv", whole.astype(int), header=[7, 5, 30, 2])
    assert reads_as(path, whole, header=True).rois == ["7", "5", "30", "2"]
    table = scan()
    table.iloc[0] = [1, 2, 3, 4]
    assert reads_as(write("b.tsv", table, header=False), table, header=False).n_samples == 60


@pytest.mark.parametrize("missing", ["n/a", "nan", "NA", "", "#N/A"])
def test_censored_volumes_are_counted(scan, write, reads_as, missing):
    table = scan()
    table.iloc[[0, 9, 10]] = np.nan
    cohort = reads_as(write("a.tsv", table, na_rep=missing), table.dropna())
    assert cohort.n_censored == 3
    np.testing.assert_allclose(cohort.temporal, rp.Cohort([table]).temporal)


def test_skipped_row_numbers_and_rows_of_zeros_are_censored(scan, write, reads_as):
    table = scan()
    kept = table.drop([5, 6, 30])
    assert reads_as(write("a.tsv", kept, index=True), kept).n_censored == 3
    with pytest.warns(rp.RCCMWarning, match="0 in every ROI"):
        assert reads_as(write("b.tsv", kept.reindex(table.index).fillna(0)), kept).n_censored == 3


def test_blank_edge_columns_of_nameless_files_do_not_shift_rois(scan, write, reads_as):
    a, b = scan(rois=10), scan(rois=10)
    write("a.tsv", a.assign(areaa0=np.nan), header=False, na_rep="")
    write("b.tsv", b.assign(areaj9=np.nan), header=False, na_rep="")
    with pytest.warns(rp.RCCMWarning, match="Dropped 2 of 10"):
        reads_as("*.tsv", a.iloc[:, 1:-1], b.iloc[:, 1:-1])


def test_code_pages(scan, write):
    text = scan(rois=["Précunéus", "Wzgórze ł"]).to_csv(index=False)
    path = write("a.csv", text.encode("cp1250"))
    assert rp.read_cohort(path, encoding="cp1250").rois == ["Précunéus", "Wzgórze ł"]
    with pytest.warns(rp.RCCMWarning, match="Windows-1252"):
        assert rp.read_cohort(path).rois[0] == "Précunéus"


def test_thousands_separators_are_read_only_when_certain(scan, write, reads_as):
    table = (scan() * 300 + 1200).round(2)
    text = table.to_csv(sep="\t", index=False, float_format="{:,.2f}".format)
    reads_as(write("a.tsv", text), table)
    reads_as(write("a.tsv", text.translate(str.maketrans(".,", ",."))), table)
    reads_as(write("a.tsv", text.translate(str.maketrans(".,", ",\xa0"))), table)
    with pytest.raises(rp.InputError, match="decimals or thousands"):
        rp.read_cohort(write("a.tsv", table, float_format="{:,.0f}".format))


@pytest.mark.parametrize("line", [1, 2, 40, 60])
@pytest.mark.parametrize(
    "row",
    [
        "1.5,oops,2.5,3.5",
        "#DIV/0!,1.5,2.5,3.5",
        "1.5,1_0,2.5,3.5",
        "1.5,2.5",
        "1.5,2.5,3.5,4.5,5.5",
    ],
)
def test_a_damaged_line_is_named(scan, write, line, row):
    text = scan().to_csv(index=False).splitlines()
    text[line] = row
    with pytest.raises(rp.InputError, match=rf"a\.csv, line {line + 1}\b"):
        rp.read_cohort(write("a.csv", lines(*text)))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda t: "", "is empty"),
        (lambda t: "a,b,c\n", "no rows of numbers"),
        (lambda t: bytes(range(256)), "neither text nor"),
        (lambda t: gzip.compress(t.to_csv().encode())[:200], "damaged"),
        (lambda t: "a,b,c,d\n" + t.to_csv(index=False), "could both be the header"),
        (lambda t: lines("a,b,c", *rows(t, ",")), "3 names for 4 columns"),
        (lambda t: lines(" ".join(t.columns), *rows(t, " ")), "5 cells do not name the 4"),
        (lambda t: t.assign(PCC=t.PCC.map("{:.2f} mm".format)).to_csv(), "mm' is not a number"),
        (lambda t: lines("#1\t#2\t#3", *rows(t)), "3 cells do not name the 4"),
        (lambda t: t.assign(onset=t.index * 0.72).to_csv(), "'onset' that only rises"),
        (lambda t: t.assign(spike=t.index % 2).to_csv(), "'spike' that holds a few whole"),
        (lambda t: "version https://git-lfs.github.com/spec/v1\nsize 12\n", "placeholder"),
        (lambda t: pd.concat([t, t]).to_csv(), "more than once"),
    ],
)
def test_unusable_text_names_the_cause(scan, write, make, message):
    with pytest.raises(rp.InputError, match=message):
        rp.read_cohort(write("a.csv", make(scan())))
