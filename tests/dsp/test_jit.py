import importlib.util
import os
import sys

SOURCE = "from rangevital.dsp.jit import kernel\n\n@kernel\ndef add(x):\n    return x + {}\n"


def test_an_upgraded_kernel_never_shares_a_file_with_the_old_one_and_is_compiled_once(tmp_path, monkeypatch):
    path, loaded = tmp_path / "upgraded.py", []
    for version in (1, 2, 2):
        path.write_text(SOURCE.format(version))
        os.utime(path, (1e9 + version,) * 2)
        spec = importlib.util.spec_from_file_location(path.stem, path)
        monkeypatch.setitem(sys.modules, path.stem, module := importlib.util.module_from_spec(spec))
        spec.loader.exec_module(module)
        assert module.add(10) == 10 + version
        loaded.append(sum(module.add.stats.cache_hits.values()))
    assert loaded == [0, 0, 1]
    assert len(list(tmp_path.rglob("*.nbc"))) == 2
