"""Every Python block in the README and the docs runs, and the reference pages are complete."""

import re
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd
import pytest
import typer

import rccm_prob as rp
from rccm_prob.cli.main import app
from rccm_prob.results.schema import FIT_VARIABLES

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def python_blocks(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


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


@pytest.mark.filterwarnings("ignore::rccm_prob.RCCMWarning")
@pytest.mark.parametrize("page", [p for p in PAGES if python_blocks(p)], ids=lambda p: p.name)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_derivatives()
    namespace = {"__name__": "example"}
    for block in python_blocks(page):
        exec(compile(block, str(page), "exec"), namespace)
    plt.close("all")
    assert {"rp", "dx"} & set(namespace)


def test_links_lead_somewhere():
    for page in PAGES:
        for target in re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text(encoding="utf-8")):
            assert (page.parent / target).exists(), f"{page.name} links to {target}"


def test_every_name_variable_and_flag_is_documented():
    text = "".join(page.read_text(encoding="utf-8") for page in PAGES)
    commands = typer.main.get_command(app).commands.values()
    flags = {flag for c in commands for p in c.params for flag in p.opts if flag.startswith("--")}
    names = [*flags, *FIT_VARIABLES, *(name for name in rp.__all__ if name != "__version__")]
    assert [name for name in names if not re.search(rf"(?<![\w-]){name}(?![\w-])", text)] == []
