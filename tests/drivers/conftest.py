from types import SimpleNamespace

import built
import pytest


@pytest.fixture
def folder(tmp_path):
    """An empty folder with an awkward name."""
    (tmp_path / "雷达 data").mkdir()
    return tmp_path / "雷达 data"


@pytest.fixture(params=built.CASES)
def case(request, folder):
    path, options = built.write(request.param, folder)
    return SimpleNamespace(name=request.param, format=request.param.split()[0], path=path, options=options)
