"""The manual as a site that needs no network: `make docs`.

The pages are plain Markdown, for reading in the repository. Their order is the README's.
"""

import re
import shutil
from pathlib import Path

from docutils import nodes
from latex2mathml.converter import convert

import zerovar

ROOT = Path(__file__).parents[1]

project, release = "zerovar", zerovar.__version__
root_doc = "README"
include_patterns = ["*.md", "data/README.md", "docs/**"]
exclude_patterns = [".*", "build", "out", "results"]
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_enable_extensions = ["dollarmath"]
myst_fence_as_directive = ["math"]
myst_heading_anchors = 4
default_role = "code"
autodoc_typehints = "none"
autodoc_preserve_defaults = True
html_theme = "furo"
html_math_renderer = "mathml"
html_show_copyright = html_copy_source = False


def add_contents(app, page, source):
    """Every page: first those that the README's last table links to, in its order."""
    if page != root_doc:
        return
    linked = re.findall(r"\]\(([\w/-]+)\.md", source[0].rpartition("\n## ")[2])
    pages = dict.fromkeys([*linked, *sorted(app.env.found_docs - {root_doc})])
    for caption, is_tutorial in (("Tutorials", True), ("Manual", False)):
        own = "\n".join(name for name in pages if ("tutorials/" in name) == is_tutorial)
        source[0] += f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n\n{own}\n```\n"


def typeset(translator, node):
    """Browsers draw MathML themselves, where MathJax would be fetched."""
    if isinstance(node, nodes.math_block):
        for formula in node.astext().split("\n\n"):
            mathml = convert(formula, display="block")
            translator.body.append(f'<div class="math-wrapper" style="margin: 1em">{mathml}</div>')
    else:
        translator.body.append(convert(node.astext()))
    raise nodes.SkipNode


def add_index(app, failure):
    if failure is None:
        shutil.copy(app.outdir / f"{root_doc}.html", app.outdir / "index.html")


def setup(app):
    app.add_html_math_renderer("mathml", (typeset, None), (typeset, None))
    app.connect("source-read", add_contents)
    app.connect("build-finished", add_index)
