import shutil
import subprocess
import sys
from pathlib import Path

import vbpinf.numerics.jit

KERNEL = """
from package.helpers import factor
from package.numerics.jit import kernel

@kernel
def scaled(x):
    return factor() * x
"""
HELPER = """
from package.numerics.jit import helper

@helper
def factor():
    return {}
"""
PROGRAM = "from package.kernels import scaled; print(scaled(1), sum(scaled.stats.cache_hits.values()))"


def test_a_cached_kernel_follows_a_helper_in_another_file(tmp_path):
    package = tmp_path / "package"
    (package / "numerics").mkdir(parents=True)
    shutil.copy(Path(vbpinf.numerics.jit.__file__), package / "numerics")
    (package / "kernels.py").write_text(KERNEL)

    def result_and_cache_hits(factor):
        (package / "helpers.py").write_text(HELPER.format(factor))
        return subprocess.check_output([sys.executable, "-B", "-c", PROGRAM], cwd=tmp_path, text=True).split()

    assert [result_and_cache_hits(factor) for factor in (2, 2, 3)] == [["2", "0"], ["2", "1"], ["3", "0"]]
