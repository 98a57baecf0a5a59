"""Sphinx's settings. The README is the first page, so the source folder is the whole checkout."""

import re

import sherpa_chigamma

project, release = "sherpa-chigamma", sherpa_chigamma.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
root_doc = "README"
include_patterns = ["README.md", "docs/*.md", "docs/*.rst"]
default_role = "code"
autodoc_typehints = "none"
napoleon_use_ivar = True
myst_heading_anchors = 3
html_theme, html_title = "furo", f"{project} {release}"
html_show_copyright = False


def add_contents(app, name, source):
    """Make the README's table of pages the contents, so that the Markdown needs no directive."""
    if name == root_doc:
        manual = source[0].partition("## The manual")[2]
        for part, links in re.findall(r"^\| (.+?) \| (\[.+) \|$", manual, re.MULTILINE):
            pages = re.findall(r"\((docs/[\w-]+)\.md\)", links)
            if part == "Reference":
                pages.append("docs/reference")
            lines = ["", "```{toctree}", ":hidden:", f":caption: {part}", "", *pages, "```"]
            source[0] += "\n".join(lines)


def setup(app):
    app.connect("source-read", add_contents)
