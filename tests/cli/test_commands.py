import os
import re
import signal
import subprocess
import sys
import time

import pandas as pd
import pytest
from typer.testing import CliRunner

import rccm_prob as rp
from rccm_prob.cli.main import app

COMMAND = [sys.executable, "-m", "rccm_prob"]


def invoke(*arguments):
    return CliRunner().invoke(app, [str(a) for a in arguments], catch_exceptions=False).output


@pytest.fixture(scope="module")
def scans(tmp_path_factory):
    folder = tmp_path_factory.mktemp("scans")
    invoke("simulate", "--out", folder, "--clusters", 2, "--n-subjects", 20, "--n-rois", 6)
    return folder


def test_demo_writes_its_result_and_figures(tmp_path):
    printed = invoke("demo", "--out", tmp_path)
    found, plain = re.search(r"Rand index (\S+), and (\S+) without", printed).groups()
    assert float(found) > 0.95 > 0.3 > float(plain)
    assert "The subjects form 2 groups" in printed
    assert {"fit.nc", "report.html", "networks.png"} <= {path.name for path in tmp_path.iterdir()}


def test_fit_chooses_from_a_range_and_report_rebuilds_the_page(scans, tmp_path):
    printed = invoke(
        "fit", scans / "*.tsv", "--clusters", "1-3", "--exclude", "roi-5", "--out", tmp_path
    )
    fit, truth = rp.load(tmp_path / "fit.nc"), rp.load(scans / "truth.nc")
    assert "2 was selected" in printed
    assert rp.scores(fit, truth.isel(roi=slice(5), roi_2=slice(5)))["ari"] == 1
    assert pd.read_csv(tmp_path / "subjects.csv").label.tolist() == fit.label.values.tolist()
    with pytest.raises(rp.InputError, match="--force"):
        invoke("report", tmp_path / "fit.nc")
    (tmp_path / "report.html").write_text("old")
    invoke("report", tmp_path / "fit.nc", "--force")
    assert "<html" in (tmp_path / "report.html").read_text()


def test_sites_factors_and_visits_go_from_simulate_to_tables(tmp_path):
    scans, out = tmp_path / "scans", tmp_path / "out"
    cohort = "--clusters 2 --n-subjects 40 --n-rois 6 --lambda2 150 --n-sites 2 --n-factors 1"
    more = "--covariates age=0.1 --n-visits 2 --lambda-visit 500"
    invoke("simulate", "--out", scans, *cohort.split(), *more.split())
    command = ["fit", scans / "sub-*.tsv", "--participants", scans / "participants.tsv"]
    command += ["--clusters", 2, "--n-factors", 2, "--out", out, "--force", "--quiet"]
    printed = invoke(*command, "--adjust-for", "site,age", "--person", "participant_id")
    assert "80 scans of 40 persons" in printed
    assert "Cluster sizes [20, 20]" in printed
    fit, truth = rp.load(out / "fit.nc"), rp.load(scans / "truth.nc")
    assert rp.scores(fit, truth)["ari"] == 1
    subjects, persons = pd.read_csv(out / "subjects.csv"), pd.read_csv(out / "persons.csv")
    assert subjects.factor_1.tolist() == pytest.approx(fit.factor_score.values[:, 1])
    assert persons.label.tolist() == fit.person_label.values.tolist()
    assert set(pd.read_csv(out / "covariate_edges.csv").covariate) == {"site", "age"}
    with pytest.warns(rp.RCCMWarning) as warned:
        assert "refit with --person participant_id" in invoke(*command)
    assert "still holds 'covariate_edges.csv'" in str(warned[-1].message)


def test_posterior_intervals_are_written_beside_the_edges(scans, tmp_path):
    invoke("fit", scans / "*.tsv", "--clusters", 2, "--posterior", "--quiet", "--out", tmp_path)
    edges = pd.read_csv(tmp_path / "edges.csv")
    assert len(edges) == 30
    assert edges.partial_correlation.between(edges.lower, edges.upper).all()
    assert (edges.upper - edges.lower).between(0.01, 0.3).all()
    assert "Credible intervals" in (tmp_path / "report.html").read_text("utf-8")
    assert "posterior" in rp.load(tmp_path / "posterior.nc")


def test_names_stay_text_and_output_is_kept(scans, tmp_path):
    names = ["=A1", "+b", "-c", "@d", "e", "f"]
    for number, path in enumerate(sorted(scans.glob("*.tsv"))):
        table = pd.read_csv(path, sep="\t").set_axis(names, axis=1)
        table.to_csv(tmp_path / f"{'=@'[number % 2]}x{number}.csv", index=False)
    arguments = ["fit", tmp_path / "*.csv", "--clusters", 2, "--out", tmp_path / "out"]
    invoke(*arguments)
    edges, subjects = (pd.read_csv(tmp_path / "out" / f"{n}.csv") for n in ("edges", "subjects"))
    assert {*edges.roi, *edges.roi_2} == {"'=A1", "'+b", "'-c", "'@d", "e", "f"}
    assert subjects.subject.str.startswith("'").all()
    assert rp.load(tmp_path / "out" / "fit.nc").roi.values.tolist() == names
    with pytest.raises(rp.InputError, match="--force"):
        invoke(*arguments)


def test_bad_input_exits_2_without_a_traceback(scans, tmp_path):
    arguments = ["fit", str(scans / "*.tsv"), "--clusters", "30", "--out", str(tmp_path / "out")]
    run = subprocess.run([*COMMAND, *arguments], capture_output=True, text=True)
    assert run.returncode == 2
    assert "more than the 20 subjects" in run.stderr
    assert "Traceback" not in run.stderr
    assert not (tmp_path / "out").exists()


def test_help_imports_nothing_heavy():
    run = subprocess.run(
        [sys.executable, "-X", "importtime", *COMMAND[1:], "fit", "--help"],
        capture_output=True,
        text=True,
    )
    imported = {line.split("|")[-1].strip() for line in run.stderr.splitlines()}
    assert "--clusters" in run.stdout
    assert "typer" in imported
    assert not imported & {"numba", "xarray", "sklearn", "numpy"}


@pytest.mark.skipif(os.name == "nt", reason="sends a POSIX signal")
def test_an_interrupted_study_resumes(tmp_path):
    arguments = ["study", "--out", str(tmp_path), "--methods", "glasso_kmeans", "--settings", "4"]
    with subprocess.Popen([*COMMAND, *arguments], stderr=subprocess.PIPE) as process:
        while len(list(tmp_path.glob("cells/v*.json"))) < 2 and process.poll() is None:
            time.sleep(0.05)
        process.send_signal(signal.SIGINT)
        assert process.wait(60) == 130
    kept = {path: path.stat().st_mtime_ns for path in tmp_path.glob("cells/*")}
    assert [path.name for path in tmp_path.iterdir()] == ["cells"]
    invoke(*arguments, "--replicates", len(kept) + 1)
    assert {path: path.stat().st_mtime_ns for path in kept} == kept
    assert len(pd.read_csv(tmp_path / "replicates.csv")) == 2 * (len(kept) + 1)


def test_study_scores_both_estimators(tmp_path):
    options = ["--methods", "joint,marginal", "--settings", 1, "--replicates", 1]
    invoke("study", "--out", tmp_path, *options)
    summary = pd.read_csv(tmp_path / "summary.csv").set_index(["method", "tuning"])
    assert summary.ari.to_dict() == {
        ("joint", "stars"): 1,
        ("joint", "cv"): 1,
        ("marginal", "none"): 1,
    }
    assert summary.subject_fpr["joint", "cv"] > summary.subject_fpr["joint", "stars"]


def test_a_failed_fit_in_the_study_costs_only_its_own_tuning(tmp_path, monkeypatch):
    def fit_only_dense(*arguments, lambda1, **options):
        if lambda1 > 1:
            raise rp.FitError("emptied")
        return rp.fit(*arguments, lambda1=lambda1, **options)

    monkeypatch.setattr("rccm_prob.study.design.fit", fit_only_dense)
    invoke("study", "--out", tmp_path, "--methods", "joint", "--settings", 1, "--replicates", 1)
    summary = pd.read_csv(tmp_path / "summary.csv").set_index("tuning")
    assert summary.failed.to_dict() == {"stars": 1, "cv": 0}
    assert summary.ari["cv"] == 1
