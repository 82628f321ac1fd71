"""Sphinx settings for `make docs`. The sources are the whole clone, so links work as they do on a repository host."""

import re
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
autodoc_member_order = "bysource"
napoleon_use_rtype = False
napoleon_use_ivar = True

html_theme = "furo"
html_title = f"{project} {release}"
html_static_path = ["style"]
html_css_files = ["site.css"]
html_copy_source = False
html_show_search_summary = False  # A page that is opened as a file cannot fetch the summaries.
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


def link_pages(app: Sphinx, kind: str, name: str, thing: object, options: object, lines: list[str]) -> None:
    """Turn a docstring's mention of a page, such as docs/formats.md, into a link."""
    lines[:] = [re.sub(r"\b(docs/[\w/-]+)\.md", r":doc:`/\1`", line) for line in lines]


def skip_tuple_fields(app: Sphinx, kind: str, name: str, thing: object, *_: object) -> bool | None:
    """Leave out the fields of named tuples, whose docstrings only give their position."""
    return str(thing.__doc__).startswith("Alias for field number") or None


def add_index(app: Sphinx, error: Exception | None) -> None:
    """Give the first page the name that web servers look for."""
    if error is None:
        shutil.copy(Path(app.outdir, f"{root_doc}.html"), Path(app.outdir, "index.html"))


def setup(app: Sphinx) -> None:
    """Connect the functions above. Sphinx calls this."""
    app.connect("source-read", add_sidebar)
    app.connect("doctree-read", unlink_folders)
    app.connect("autodoc-process-docstring", link_pages)
    app.connect("autodoc-skip-member", skip_tuple_fields)
    app.connect("build-finished", add_index)
