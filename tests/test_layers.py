import re
from pathlib import Path

import rangevital

LAYERS = [
    ["errors", "interpreter", "window_axis"],
    ["dsp", "schema"],
    ["io"],
    ["pipeline", "simulation"],
    ["evaluation"],
    ["report"],
    ["live", "study"],
    ["plugins", "plot", "cli"],
    ["__main__"],
]


def test_imports_run_one_way_and_the_core_names_no_driver():
    root = Path(rangevital.__file__).parent
    level = {name: index for index, names in enumerate(LAYERS) for name in names}
    for path in set(root.rglob("*.py")) - {root / "__init__.py"}:
        own, text = path.relative_to(root).parts[0].removesuffix(".py"), path.read_text(encoding="utf-8")
        imported = {
            name
            for module, names in re.findall(r"from rangevital(?:\.(\w+)\S*)? import (.+)", text)
            for name in ([module] if module else names.split(", "))
        }
        assert all(level[name] < level[own] for name in imported - {own}), path
        assert "rangevital_drivers" not in text, path


def test_every_public_name_loads():
    assert all(getattr(rangevital, name).__doc__ for name in rangevital.__all__)
