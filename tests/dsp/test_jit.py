import errno
import importlib.util
import os
import subprocess
import sys

import numba
import pytest

SOURCE = "from rangevital.dsp.jit import kernel\n\n@kernel\ndef add(x):\n    return x + {}\n"


def load_kernel(path, monkeypatch, version=1):
    """Import a kernel that adds `version`, with its cache beside it."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    path.write_text(SOURCE.format(version))
    os.utime(path, (1e9 + version,) * 2)
    spec = importlib.util.spec_from_file_location(path.stem, path)
    monkeypatch.setitem(sys.modules, path.stem, module := importlib.util.module_from_spec(spec))
    spec.loader.exec_module(module)
    return module.add


def run_script(path):
    return subprocess.run([sys.executable, path], capture_output=True, text=True, check=True)


def test_an_upgraded_kernel_never_shares_a_file_with_the_old_one_and_is_compiled_once(tmp_path, monkeypatch):
    loaded = []
    for version in (1, 2, 2):
        add = load_kernel(tmp_path / "upgraded.py", monkeypatch, version)
        assert add(10) == 10 + version
        loaded.append(sum(add.stats.cache_hits.values()))
    assert loaded == [0, 0, 1]
    assert len(list(tmp_path.rglob("*.nbc"))) == 2


def test_compiling_is_announced_once_on_standard_error_and_loading_is_silent(tmp_path):
    (tmp_path / "announced.py").write_text(SOURCE.format(1) + "print(add(1), add(0.5))\n")
    runs = [run_script(tmp_path / "announced.py") for _ in range(2)]
    assert [run.stdout for run in runs] == ["2 1.5\n"] * 2
    assert [run.stderr.count("Compiling") for run in runs] == [1, 0]


def test_a_full_disk_costs_only_the_cache(tmp_path, monkeypatch, caplog):
    def refuse(*arguments):
        raise OSError(errno.ENOSPC, "No space left on device")

    add = load_kernel(tmp_path / "crowded.py", monkeypatch)
    monkeypatch.setattr(os, "replace", refuse)
    assert add(10) == 11
    assert "could not be kept (No space left on device)" in caplog.text


@pytest.mark.parametrize("ending", ["nbi", "nbc"])
def test_a_cache_file_that_was_cut_short_is_made_again(tmp_path, monkeypatch, ending):
    assert load_kernel(tmp_path / "damaged.py", monkeypatch)(10) == 11
    (damaged,) = tmp_path.rglob(f"*.{ending}")
    damaged.write_bytes(damaged.read_bytes()[:40])
    for loaded in (0, 1):
        add = load_kernel(tmp_path / "damaged.py", monkeypatch)
        assert add(10) == 11
        assert sum(add.stats.cache_hits.values()) == loaded
