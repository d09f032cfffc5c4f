import os
import subprocess
import sys

import pytest

MODULE = """
from trufas.pipeline.arrays import kernel

@kernel
def double(number):
    return 2 * number
"""


@pytest.mark.parametrize("place", ["the home", "a temporary folder", "nowhere"])
def test_kernels_compile_where_neither_the_install_nor_the_users_home_can_be_written(tmp_path, home, place):
    # Files in the way of folders stop root too.
    (tmp_path / "doubling.py").write_text(MODULE)
    (blocked := tmp_path / "__pycache__").touch()
    scratch = tmp_path / f"trufas-kernels-{os.getuid()}"
    if place == "nowhere":
        scratch.mkdir()
        scratch.chmod(0o777)
    variables = {name: str(blocked) for name in ("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR")}
    variables |= {
        "TMPDIR": str(tmp_path),
        "TRUFAS_HOME": str(home if place == "the home" else blocked / "home"),
    }
    command = [sys.executable, "-c", "from doubling import double; print(double(21))"]
    assert subprocess.check_output(command, cwd=tmp_path, env=os.environ | variables, text=True) == "42\n"
    cached = [any(each.glob("**/*.nbi")) for each in (home / "kernels", scratch)]
    assert cached == [place == "the home", place == "a temporary folder"]


def test_a_kernel_is_compiled_again_when_a_kernel_or_a_constant_that_it_inlines_has_changed(tmp_path):
    (package := tmp_path / "sums").mkdir()
    (package / "offsets.py").write_text("OFFSET = 0\n")
    inner = "from sums.offsets import OFFSET\n" + MODULE.replace("2 * number", "2 * number + OFFSET")
    (package / "inner.py").write_text(inner)
    outer = MODULE.replace("def double", "def outer").replace("2 * number", "double(number)")
    (package / "outer.py").write_text("from sums.inner import double\n" + outer)

    def result_and_cache_hits():
        script = "from sums.outer import outer; print(outer(21), len(outer.stats.cache_hits))"
        return subprocess.check_output([sys.executable, "-B", "-c", script], cwd=tmp_path, text=True).split()

    assert [result_and_cache_hits(), result_and_cache_hits()] == [["42", "0"], ["42", "1"]]
    (package / "inner.py").write_text(inner.replace("2 * number", "3 * number"))
    assert result_and_cache_hits() == ["63", "0"]
    (package / "offsets.py").write_text("OFFSET = 1\n")
    assert result_and_cache_hits() == ["64", "0"]
