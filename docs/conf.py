"""Sphinx's settings. The API pages come from the installed package."""

import ttfill

project, release, copyright = "ttfill", ttfill.__version__, "The ttfill developers"
extensions = ["myst_parser", "sphinx.ext.autodoc", "numpydoc"]
html_theme, html_title = "furo", f"ttfill {release}"
myst_heading_anchors = 3
default_role = "code"

autodoc_typehints = "none"  # the docstrings say them more plainly
autodoc_default_options = {"members": True}
autodoc_inherit_docstrings = False
numpydoc_show_class_members = False

# The tests of the public surface go by these two as well.
BUILT_BY_USERS = {"Grid", "Picks", "Sites", "LayeredModel", "Projection", *ttfill.operators.__all__}
FOR_KERNELS = [
    "origins",
    "view",
    "store",
    "pack",
    "unpack",
    "band",
    "mirror_bands",
    "catalogue",
    "join",
    "from_columns",
]


def hide_internal_constructors(app, what, name, thing, options, signature, returns):
    if what == "class" and name.rpartition(".")[2] not in BUILT_BY_USERS:
        return "", None
    return None


def hide_internal_members(app, what, name, thing, skip, options):
    return True if what == "class" and name in FOR_KERNELS else None


def setup(app):
    app.connect("autodoc-skip-member", hide_internal_members)
    app.connect("autodoc-process-signature", hide_internal_constructors)
