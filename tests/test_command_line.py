import subprocess
import sys

import pytest
from support import cli


def test_help_loads_nothing_heavy():
    code = "import sys, jaxppg.cli; print(sorted({'jax', 'numpy', 'pandas', 'dask', 'zarr'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "[]\n"
    assert "--scheduler" in cli("run", "--help").stdout


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["run", "absent.csv", "--out", "s"], "absent.csv: there is no such file"),
        (["run", ".", "--out", "s"], "holds no recordings"),
        (["run", ".", "--out", "s", "--method", "best"], "no method 'best'"),
        (["run", ".", "--out", "s", "--fs", "0"], "fs is 0"),
        (["run", ".", "--out", "s", "--pipeline", "absent.toml"], "absent.toml"),
        (["export", ".", "--to", "x.csv"], "not a jaxppg store"),
    ],
)
def test_wrong_usage_is_one_line_and_exit_code_2(tmp_path, arguments, cause):
    (line,) = cli(*arguments, expect=2, cwd=tmp_path).stderr.splitlines()
    assert cause in line
    assert not list(tmp_path.iterdir())
