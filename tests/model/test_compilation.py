import gc
import os
import runpy
import subprocess
import sys

import numpy as np
import pytest
from numba.core import config

from rccm_prob.kernels import cache
from rccm_prob.kernels.cache import source_digest
from rccm_prob.kernels.compile import kernel, subroutine
from rccm_prob.kernels.gibbs.draws import random_kernel

TOY = """
from rccm_prob.kernels.compile import kernel

@kernel
def double(x):
    return 2 * x
"""


def test_digest_follows_imports_between_kernel_folders(tmp_path):
    one, two = tmp_path / "one", tmp_path / "two"
    one.mkdir()
    two.mkdir()
    (one / "outer.py").write_text("from rccm_prob.kernels.middle import f\n")
    (tmp_path / "middle.py").write_text("from rccm_prob.kernels.two import (\n    inner,\n)\n")

    def digest(inner, unrelated):
        (two / "inner.py").write_text(inner)
        (two / "unrelated.py").write_text(unrelated)
        source_digest.cache_clear()
        return source_digest(one / "outer.py", tmp_path)

    assert digest("a = 1", "b = 1") == digest("a = 1", "b = 2") != digest("a = 2", "b = 2")


@pytest.fixture
def folders(tmp_path, monkeypatch):
    """The three places of the cache, in the order in which they are tried."""
    monkeypatch.setattr(config, "CACHE_DIR", str(tmp_path / "chosen"))
    monkeypatch.setattr(cache, "_ROOT", tmp_path / "package")
    monkeypatch.setattr(cache, "user_cache_dir", lambda *_: tmp_path / "user")
    monkeypatch.setattr(cache, "failed_saves", [])
    cache.cache_folders.cache_clear()
    yield [tmp_path / "chosen/rccm_prob", tmp_path / "package/__pycache__", tmp_path / "user"]
    cache.cache_folders.cache_clear()


@pytest.fixture
def compiles(folders, tmp_path):
    """Call a toy kernel as a new process would, and say whether that compiled it."""
    (tmp_path / "toy.py").write_text(TOY)

    def call(x=2):
        double = runpy.run_path(str(tmp_path / "toy.py"), run_name="builtins")["double"]
        assert double(x) == 2 * x
        return bool(double.stats.cache_misses)

    return call


def test_each_signature_is_compiled_once(compiles):
    assert [compiles(x) for x in (2, 0.25, 2, 0.25)] == [True, True, False, False]


@pytest.mark.parametrize(
    "damage",
    [lambda b: b"", lambda b: b[: len(b) // 2], lambda b: b[:999] + bytes(64) + b[1063:]],
    ids=["emptied", "cut short", "overwritten within"],
)
def test_a_damaged_file_costs_one_recompile(compiles, folders, damage):
    compiles()
    (file,) = folders[0].iterdir()
    file.write_bytes(damage(file.read_bytes()))
    assert [compiles(), compiles()] == [True, False]


def test_a_full_disk_is_reported_once_and_leaves_no_file(compiles, folders, monkeypatch, capsys):
    def fill_up(path, _):
        path.touch()
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("pathlib.Path.write_bytes", fill_up)
    assert [compiles(), compiles()] == [True, True]
    assert capsys.readouterr().err.count("No space left") == 1
    assert list(folders[0].iterdir()) == []


def test_a_read_only_cache_is_read_and_new_code_goes_to_the_next(compiles, folders, monkeypatch):
    compiles()
    # Permissions would not stop root.
    monkeypatch.setattr(cache, "_is_writable", lambda folder: folder != folders[0])
    folders[1].mkdir(parents=True)
    cache.cache_folders.cache_clear()
    assert [compiles(), compiles(0.5), compiles(0.5)] == [False, True, False]
    assert [len(list(folder.iterdir())) for folder in folders[:2]] == [1, 1]


def test_kernels_run_where_no_folder_can_be_made(compiles, tmp_path, capsys):
    for name in ("chosen", "package", "user"):
        (tmp_path / name).touch()
    assert compiles()
    assert "NUMBA_CACHE_DIR" in capsys.readouterr().err


@subroutine
def _square(x):
    return x**2


@subroutine
def _sum_of_squares(values):
    total = 0.0
    for k in range(len(values)):
        total += _square(values[k])
    return total


def test_a_subroutine_serves_several_kernels_and_types(folders):
    def powers(values, count):
        return _sum_of_squares(values), _square(count), values[-1] ** 3, 2**count

    first, second = kernel(powers), kernel(lambda values: _sum_of_squares(values[::2]))
    values = np.array([1.0, -2.0, -3.0])
    assert first(values, 3) == (14.0, 9, -27.0, 8)
    assert isinstance(first(values, 3)[1], int)
    assert second(values) == 10.0


def test_a_kernel_with_reference_counts_releases_its_arrays(folders):
    draw = random_kernel(lambda rng, values: rng.random() + values[0])
    rng, values = np.random.default_rng(0), np.zeros(2)
    before = sys.getrefcount(values)
    draw(rng, values)
    gc.collect()
    assert sys.getrefcount(values) == before


def run(code, **environment):
    command = [sys.executable, "-c", code]
    return subprocess.run(command, env=os.environ | environment, capture_output=True, text=True)


def test_compiling_is_announced_once_and_leaves_the_collector_on(tmp_path):
    (tmp_path / "toy.py").write_text(TOY)
    code = f"import gc, runpy; path = {str(tmp_path / 'toy.py')!r}\n"
    code += "double = runpy.run_path(path, run_name='rccm_prob.toy')['double']\n"
    ended = run(
        code + "print(double(1), double(0.5), gc.isenabled())", NUMBA_CACHE_DIR=str(tmp_path)
    )
    assert ended.stdout == "2 1.0 True\n"
    assert ended.stderr.count("compiling") == 1


def test_disabling_the_compiler_is_explained():
    ended = run("import rccm_prob as rp; rp.fit(rp.simulate(2), 2)", NUMBA_DISABLE_JIT="1")
    assert "InputError: NUMBA_DISABLE_JIT is set" in ended.stderr.splitlines()[-1]
