"""Sphinx settings for `make docs`. The sources are the whole clone, so links work as they do on a repository host."""

import shutil
from importlib import metadata
from pathlib import Path

from docutils.nodes import document
from sphinx.addnodes import pending_xref
from sphinx.application import Sphinx

# Directives would clutter the Markdown pages, so the sidebar is listed here. A page that is missing fails the build.
SIDEBAR = {
    "Start": ["tutorial", "recording", "glossary"],
    "Use": ["formats", "formats/*", "live", "live-ti", "rigs", "studies", "simulator"],
    "Understand": ["accuracy", "movement", "confidence", "speed", "methods", "papers"],
    "Look up": ["data-model", "reference", "api/*"],
    "Develop": ["../CONTRIBUTING", "architecture", "extending"],
}

project = "rangevital"
release = metadata.version(project)
copyright = "The rangevital developers"

extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
root_doc = "README"
include_patterns = ["README.md", "CONTRIBUTING.md", "docs/**"]
exclude_patterns = [".*", "build", "**/.ipynb_checkpoints", "docs/tutorial.md"]  # Its notebook takes its place.
myst_heading_anchors = 6
highlight_language = "text"  # of blocks that name no language

nb_execution_mode = "force"
nb_execution_in_temp = True
nb_execution_raise_on_error = True
nb_execution_show_tb = True
nb_execution_timeout = 300
nb_output_stderr = "remove"  # the note that kernels are being compiled

default_role = "code"
autodoc_typehints = "none"  # The docstrings give the types in words.
napoleon_use_rtype = False
napoleon_use_ivar = True

html_theme = "furo"
html_title = f"{project} {release}"
html_copy_source = False
html_theme_options = {"top_of_page_buttons": []}


def add_sidebar(app: Sphinx, page: str, source: list[str]) -> None:
    """End the first page with the hidden tables of contents from which Sphinx makes the sidebar."""
    if page != root_doc:
        return
    for caption, names in SIDEBAR.items():
        entries = "\n".join(f"docs/{name}" for name in names)
        source[0] += f"\n```{{toctree}}\n:hidden:\n:glob:\n:caption: {caption}\n\n{entries}\n```\n"


def unlink_folders(app: Sphinx, page: document) -> None:
    """Keep only the text of a link to a folder of the clone, which has no page in the site."""
    for link in list(page.findall(pending_xref)):
        if link["reftype"] == "myst" and Path(page["source"]).parent.joinpath(link["reftarget"]).is_dir():
            link.replace_self(link.children)


def add_index(app: Sphinx, error: Exception | None) -> None:
    """Give the first page the name that web servers look for."""
    if error is None:
        shutil.copy(Path(app.outdir, f"{root_doc}.html"), Path(app.outdir, "index.html"))


def setup(app: Sphinx) -> None:
    """Connect the functions above. Sphinx calls this."""
    app.connect("source-read", add_sidebar)
    app.connect("doctree-read", unlink_folders)
    app.connect("build-finished", add_index)
