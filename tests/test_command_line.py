import subprocess
import sys

import pytest
from support import analysed, cli, invoke, write_recordings


def test_help_loads_nothing_heavy():
    code = "import sys, jaxppg.cli; print(sorted({'jax', 'numpy', 'pandas', 'dask', 'zarr'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "[]\n"
    shown = cli("run", "--help").stdout
    assert shown.index("Example:") < shown.index("Workers and devices") < shown.index("--scheduler")


@pytest.mark.parametrize(
    ("command", "needless"),
    [("status", "jax scipy"), ("export --to x.csv", "jax scipy"), ("report --to x.html", "jax scipy.stats")],
)
def test_reading_a_store_loads_only_what_it_needs(tmp_path, command, needless):
    """With no hypnograms, since HRV by stage is computed when it is asked for."""
    store = analysed(write_recordings(tmp_path / "in", 2), tmp_path / "store")
    name, *flags = command.split()
    shown = cli(name, store.path, *flags, env={"PYTHONPROFILEIMPORTTIME": "1"}, cwd=tmp_path).stderr
    loaded = {line.rpartition("|")[2].strip() for line in shown.splitlines()}
    assert "pandas" in loaded
    assert not loaded & {*needless.split(), "zarr", "distributed"}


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
def test_wrong_usage_is_one_line_and_exit_code_2(here, arguments, cause):
    (line,) = invoke(*arguments, expect=2).splitlines()
    assert cause in line
    assert not list(here.iterdir())
