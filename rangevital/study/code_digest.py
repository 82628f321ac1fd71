"""Tells one state of the code from another. A clone keeps its version number from commit to commit."""

import hashlib
from functools import cache
from importlib import metadata, util
from pathlib import Path


@cache
def code_digest() -> str:
    """Sum up the source of rangevital and of the packages that give it readers, wherever they are installed."""
    packages = {entry.module.partition(".")[0] for entry in metadata.entry_points(group="rangevital.readers")}
    digest = hashlib.sha256()
    for package in sorted({"rangevital", *packages}):
        for path in _sources(package):
            digest.update(path.read_bytes().replace(b"\r\n", b"\n"))  # Git may change the line ends on Windows.
    return digest.hexdigest()


def _sources(package: str) -> list[Path]:
    spec = util.find_spec(package)
    if spec is None:
        return []
    paths = [path for folder in spec.submodule_search_locations or () for path in Path(folder).rglob("*.py")]
    if not paths and spec.origin:  # a single module
        paths = [Path(spec.origin)]
    return sorted(filter(Path.is_file, paths), key=Path.as_posix)
