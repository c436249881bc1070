"""On a first run, a second process compiles the loop for the demo."""

import os
import subprocess
import sys
from contextlib import nullcontext

import pytest
from typer.testing import CliRunner

from rccm_prob import parallel
from rccm_prob.cli import head_start
from rccm_prob.cli.main import app
from rccm_prob.kernels import cache
from rccm_prob.kernels.ecm import loop


def test_the_helper_compiles_the_form_that_the_demo_waits_for(monkeypatch, tmp_path):
    advance, forms = loop.advance, []

    def note_the_form(*arguments):
        forms.append([advance.typeof_pyval(argument) for argument in arguments])
        raise InterruptedError

    monkeypatch.setattr(loop, "advance", note_the_form)
    with pytest.raises(InterruptedError):
        head_start._fit_a_small_cohort()
    assert len(forms) == 1
    with pytest.raises(InterruptedError):
        CliRunner().invoke(app, ["demo", "--out", str(tmp_path)], catch_exceptions=False)
    assert forms[0] == forms[1]


@pytest.mark.parametrize("state", ["empty", "filled", "unwritable", "one core"])
def test_a_helper_starts_only_where_it_can_save_time(monkeypatch, tmp_path, state):
    asked = []
    monkeypatch.setattr(head_start, "started_module", lambda _, w: nullcontext(asked.append(w)))
    monkeypatch.setattr(cache, "cache_folders", lambda: [tmp_path])
    monkeypatch.setattr(cache, "_is_writable", lambda _: state != "unwritable")
    monkeypatch.setattr(parallel, "count_workers", lambda _: 1 if state == "one core" else 2)
    if state == "filled":
        (tmp_path / f"{loop.advance._cache._stem}-0.nbc").touch()
    with head_start.loop_compiled_meanwhile():
        assert asked == [state == "empty"]


@pytest.mark.parametrize("delivers", [True, False])
def test_the_wait_ends_with_the_file_or_with_the_helper(tmp_path, delivers):
    path = tmp_path / "loop.nbc"
    code = f"open({str(path)!r}, 'w'); input()" if delivers else "raise SystemExit(1)"
    with subprocess.Popen([sys.executable, "-c", code], stdin=subprocess.PIPE) as helper:
        head_start._wait_for(helper, path)
        assert path.exists() == delivers
        helper.kill()


def test_the_demo_explains_that_it_cannot_run_uncompiled(tmp_path):
    command = [sys.executable, "-m", "rccm_prob", "demo", "--out", tmp_path]
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    run = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert run.returncode == 2
    assert run.stderr.startswith("Error: NUMBA_DISABLE_JIT is set")
