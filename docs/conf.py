"""The manual as a site: ``make docs``.

The source folder is the repository's root, so that the same links work in the site and on a forge.
"""

import shutil
from pathlib import Path
from typing import Any

from natica import __version__

project, release, copyright = "natica", __version__, "the natica developers"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
root_doc = "README"
include_patterns = ["README.md", "data_manifest/README.md", "docs/*.md", "docs/api/*.rst"]
myst_heading_anchors = 3
default_role = "py:obj"
autodoc_member_order = "bysource"
autodoc_typehints = "none"
autodoc_inherit_docstrings = False
autodoc_default_options = {"exclude-members": "set_fit_request, set_transform_request"}
napoleon_use_ivar = True
napoleon_use_rtype = False
strip_signature_backslash = True  # keeps the last underscore of names such as components_
toc_object_entries_show_parents = "hide"
html_theme = "furo"
html_title = f"natica {release}"
html_copy_source = False

CONTENTS = {
    "Start": "first-study report other-tools",
    "Questions": "which-networks which-feature differences replication p-values",
    "Your data": "inputs stimuli ../data_manifest/README surfaces features descriptors film",
    "Results": "outputs components questions sharing groups encoding",
    "How it works": "methods validation performance",
    "Running it": "options clusters python interfaces",
    "API reference": "api/natica api/methods api/interfaces api/workflows api/engine",
    "Development": "architecture",
}


def add_contents(app: Any, name: str, source: list[str]) -> None:
    if name == root_doc:
        for caption, pages in CONTENTS.items():
            entries = "".join(f"docs/{page}\n" for page in pages.split())
            source[0] += f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n\n{entries}```\n"


def add_index(app: Any, error: Exception | None) -> None:
    if not error:
        shutil.copy(Path(app.outdir, f"{root_doc}.html"), Path(app.outdir, "index.html"))


def setup(app: Any) -> None:
    app.connect("source-read", add_contents)
    app.connect("build-finished", add_index)
