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
