"""Sphinx settings for `make docs`.

The source folder is the repository, so that links work alike on the site and in a clone. The site
holds the README and every page in docs/, in the order of the README's table of pages.
"""

import dataclasses
import inspect
import re
import shutil

from sphinx.util.inspect import TypeAliasForwardRef

import goia_env

API = (
    "goia_env",
    "goia_env.phy",
    "goia_env.mac",
    "goia_env.sites",
    "baselines",
    "agents",
    "goia_lab",
)

project = html_title = "goia-env"
release = goia_env.__version__
root_doc = "README"
include_patterns = ["README.md", "CONTRIBUTING.md", "CHANGELOG.md", "docs/*.md", "docs/api/*.rst"]
exclude_patterns = [".*", "build", "results", "runs"]  # not even searched
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]

html_theme = "furo"  # it loads nothing from the web
html_static_path = html_css_files = ["site.css"]
html_copy_source = html_show_copyright = False
highlight_language = "none"
smartquotes_action = "D"  # dashes alone: a curly quotation mark cannot be pasted into code
myst_enable_extensions = ["html_image"]
myst_heading_anchors = 4

default_role = "py:obj"
add_module_names = False
toc_object_entries_show_parents = "hide"
napoleon_use_ivar = True
autodoc_typehints = "description"
autodoc_typehints_description_target = "documented_params"
# Spelled out in full, each of these aliases would fill several lines.
autodoc_type_aliases = {
    "ArrayLike": "ArrayLike",
    "Bools": "NDArray[bool]",
    "Complexes": "NDArray[complex]",
    "Floats": "NDArray[float]",
    "Ints": "NDArray[int]",
    "PathGain": "Callable",
    "Policies": "Policy | str | PathLike | Seeds | tuple | Iterable | Mapping",
}
# Within a union, Sphinx would print an alias as TypeAliasForwardRef('ArrayLike').
TypeAliasForwardRef.__repr__ = lambda alias: alias.name
autodoc_member_order = "bysource"
autodoc_inherit_docstrings = napoleon_attr_annotations = False
autodoc_default_options = {"members": True}


def add_contents(app, name, source):
    if name != root_doc:
        return
    listed = re.findall(r"^\| \[.*?\]\((\S+)\.md\)", source[0], re.M)
    pages = sorted(page for page in app.env.found_docs - {name} if "/api/" not in page)
    pages.sort(key=lambda page: listed.index(page) if page in listed else len(listed))
    for caption, entries in {
        "Manual": pages,
        "API reference": map("docs/api/{}".format, API),
    }.items():
        lines = ["", "```{toctree}", ":hidden:", f":caption: {caption}", *entries, "```", ""]
        source[0] += "\n".join(lines)


def attributes(kind):
    """What stands beside each field of a class: a scenario field's meaning, or a comment."""
    if kind is goia_env.Scenario:
        return [
            (field.name, f"{field.metadata['meaning']} (default `{field.default!r}`)")
            for field in dataclasses.fields(kind)
        ]
    tuples = [base for base in kind.__mro__ if "_fields" in vars(base)]
    return re.findall(r"^    (\w+): .*  # (.*)$", "".join(map(inspect.getsource, tuples)), re.M)


def adapt_docstring(app, kind, name, member, options, lines):
    """Docstrings are plain text, in which |, * and -- are no markup."""
    if kind == "class" and (described := attributes(member)):
        lines += ["", "Attributes:", *(f"    {field}: {text}" for field, text in described), ""]
    for place, line in enumerate(lines):
        if not line.lstrip().startswith((">>>", "...")):
            lines[place] = re.sub(
                r"(`[^`]*`)|([|*]|-(?=-))", lambda at: at[1] or f"\\{at[2]}", line
            )


def shorten_signature(app, kind, name, member, options, signature, returns):
    return ("(**fields)", None) if member is goia_env.Scenario else None


def skip_clutter(app, kind, name, member, skip, options):
    is_tuple_field = (inspect.getdoc(member) or "").startswith("Alias for field number")
    return True if is_tuple_field or inspect.ismodule(member) else None


def add_index(app, problem):
    if problem is None:
        shutil.copy(app.outdir / f"{root_doc}.html", app.outdir / "index.html")


def setup(app):
    app.connect("source-read", add_contents)
    app.connect("autodoc-process-docstring", adapt_docstring, priority=400)  # before napoleon
    app.connect("autodoc-process-signature", shorten_signature)
    app.connect("autodoc-skip-member", skip_clutter)
    app.connect("build-finished", add_index)
