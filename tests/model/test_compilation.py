import os
import subprocess
import sys

from rccm_prob.kernels.compile import source_digest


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


def test_kernels_run_and_announce_themselves_without_a_writable_cache(tmp_path):
    (tmp_path / "file").touch()
    environment = os.environ | {
        "NUMBA_CACHE_DIR": str(tmp_path / "file" / "cache"),
        "NUMBA_CACHE_LOCATOR_CLASSES": "UserProvidedCacheLocator",
    }
    code = "import gc, numpy as np, rccm_prob as rp\n"
    code += "print(rp.Cohort([np.eye(6)[:, :3]]).n_rois, gc.isenabled())"
    run = subprocess.run(
        [sys.executable, "-c", code], env=environment, capture_output=True, text=True
    )
    assert run.stdout == "3 True\n"
    assert run.stderr.count("compiling") == 1
