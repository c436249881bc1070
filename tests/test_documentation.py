"""Every Python block in the README and the docs runs, and the reference pages are complete."""

import re
import shlex
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd
import pytest
import typer

import diagnostics as dx
import rccm_prob as rp
from rccm_prob.cli.main import app
from rccm_prob.results.schema import FIT_VARIABLES, OPTIONAL_VARIABLES

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]
GUIDE = ROOT / "docs" / "guide.md"


def blocks(page, language="python"):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


def links(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text("utf-8"))
    return {(page.parent / target).resolve() for target in targets}


def write_derivatives():
    """The files that the examples imagine."""
    data = rp.simulate(3, n_subjects=36)
    Path("derivatives").mkdir()
    for name, scan in zip(data.subject.values, data.series, strict=True):
        scan.to_pandas().to_csv(f"derivatives/{name}_timeseries.tsv", sep="\t", index=False)
    atlas = pd.DataFrame({"index": range(1, 11), "name": data.roi})
    atlas.to_csv("atlas-Schaefer_dseg.tsv", sep="\t", index=False)
    people = pd.DataFrame({"participant_id": data.subject, "site": ["A", "B"] * 18})
    people.to_csv("participants.tsv", sep="\t", index=False)


def simulated_rpn(cache="rpn"):
    """Stand in for `fetch_rpn`, and its files: a small continuum at three sites."""
    data = rp.simulate(1, n_subjects=60, n_rois=12, n_sites=3, n_factors=2)
    names = [f"essen-{k:03}" for k in range(data.sizes["subject"])]
    folder = Path(cache, "sample", "regional_timeseries")
    folder.mkdir(parents=True)
    for name, scan in zip(names, data.series, strict=True):
        table = scan.to_pandas().assign(GlobSig=scan.mean("roi"))
        table.to_csv(folder / f"{name}.tsv", sep="\t", index=False)
    return rp.Cohort(
        dict(zip(names, data.series, strict=True)),
        subject_info=pd.DataFrame({"site": data.site}, names),
        roi_info=pd.DataFrame({"network": ["front", "back"] * 6}, data.roi.values),
    )


@pytest.mark.filterwarnings("ignore::rccm_prob.RCCMWarning")
@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page)], ids=lambda p: p.relative_to(ROOT).as_posix()
)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(rp.datasets, "fetch_rpn", simulated_rpn)
    if page != GUIDE:
        write_derivatives()
    namespace = {"__name__": "example"}
    for block in blocks(page):
        exec(compile(block, str(page), "exec"), namespace)
    plt.close("all")
    assert {"rp", "dx"} & set(namespace)


def test_the_guides_command_has_real_flags():
    (command,) = blocks(GUIDE, "sh")
    _, name, *arguments = shlex.split(command.replace("\\\n", ""))
    parsed = typer.main.get_command(app).commands[name].make_context(name, arguments)
    assert parsed.params["adjust_for"]


def test_links_lead_somewhere():
    assert [(page.name, link) for page in PAGES for link in links(page) if not link.exists()] == []


def test_the_contents_list_every_page_and_notebook():
    contents = ROOT / "docs" / "index.md"
    assert {*PAGES, *ROOT.glob("notebooks/*.ipynb")} - links(contents) == {contents}


def test_every_name_variable_and_flag_is_documented():
    text = "".join(page.read_text("utf-8") for page in PAGES)
    commands = typer.main.get_command(app).commands.values()
    flags = {flag for c in commands for p in c.params for flag in p.opts if flag.startswith("--")}
    optional = [name for group in OPTIONAL_VARIABLES.values() for name in group]
    # The `model_` variables are described together, and the subtype test's without their prefix.
    optional = [re.sub(r"(?<=^model_).*|^subtype_", "", name) for name in optional]
    names = {*flags, *FIT_VARIABLES, *optional, *rp.__all__} - {"__version__"}
    absent = {n for n in names if not re.search(rf"(?<![\w-]){re.escape(n)}(?![\w-])", text)}
    assert absent == set()


@pytest.mark.parametrize("package", [rp, dx], ids=lambda package: package.__name__)
def test_every_public_name_has_a_docstring_for_the_reference(package):
    assert [name for name in package.__all__ if not getattr(package, name).__doc__] == []


def test_the_citation_names_this_version():
    assert f"\nversion: {rp.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")
