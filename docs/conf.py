"""Build the manual's site: sphinx-build --fail-on-warning docs site

The pages are plain Markdown. What only a site needs is added here, as they are read.
"""

import inspect
import re
from pathlib import Path
from typing import Any

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.application import Sphinx

import equirisk

project, release = "equirisk", equirisk.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx_argparse_cli"]
html_theme, html_title = "furo", "equirisk"
html_static_path, html_css_files = ["_static"], ["code.css"]
html_show_copyright = html_show_sourcelink = False
html_math_renderer = "mathml"
smartquotes = False  # it would turn the two hyphens of an option into a dash
default_role = "literal"

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3

autodoc_typehints = "none"
napoleon_use_param = napoleon_use_rtype = False
# The groups of arguments, and a class's attributes, are set like parameters.
napoleon_custom_sections = [
    (title, "params_style")
    for documented in (equirisk.analyze, equirisk.plan, equirisk.Plan)
    for title in re.findall(r"^(.+)\n-+$", inspect.getdoc(documented), re.MULTILINE)
    if title not in ("Parameters", "Returns", "Warns", "References", "Examples")
]

_PUBLIC_NAMES = [name for name in equirisk.__all__ if name != "__version__"]
_RESULTS = ("Analysis", "Arms", "Plan", "SimilarityResult")


def _hidden_contents(pages: list[str], caption: str = "") -> str:
    options = [":hidden:", f":caption: {caption}"] if caption else [":hidden:"]
    return "\n".join(["", "```{toctree}", *options, "", *pages, "```", ""])


def _add_navigation(app: Sphinx, page: str, source: list[str]) -> None:
    """The sidebar follows the tables of the first page, and that of the public names."""
    if page == "index":
        for section in source[0].split("\n## ")[1:]:
            if pages := re.findall(r"^\| \[.*?\]\((.*?)\.md\)", section, re.MULTILINE):
                source[0] += _hidden_contents(pages, caption=section.partition("\n")[0])
    if page == "reference/python":
        name_in_table = re.compile(r"^\| `(\w+)` \|", re.MULTILINE)
        pages = [_page_of(name) for name in name_in_table.findall(source[0])]
        source[0] = name_in_table.sub(lambda m: f"| [`{m[1]}`]({_page_of(m[1])}.rst) |", source[0])
        source[0] += _hidden_contents(pages)


def _page_of(name: str) -> str:
    """`Plan` and `plan` need two files, even where a file system ignores case."""
    kind = "class" if inspect.isclass(getattr(equirisk, name)) else "function"
    return f"api/{kind}-{name}"


def _write_pages_of_public_names(app: Sphinx) -> None:
    for name in _PUBLIC_NAMES:
        directive = f".. autofunction:: equirisk.{name}"
        if inspect.isclass(getattr(equirisk, name)):
            directive = f".. autoclass:: equirisk.{name}\n   :members:"
        path = Path(app.srcdir, "reference", f"{_page_of(name)}.rst")
        path.parent.mkdir(exist_ok=True)
        path.write_text(f"{name}\n{'=' * len(name)}\n\n{directive}\n", encoding="utf-8")


def _hide_signatures_of_results(app: Sphinx, kind: str, name: str, *_: Any) -> Any:
    """Users get these from a function, and their constructors list private fields."""
    return ("", None) if name.removeprefix("equirisk.") in _RESULTS else None


def _write_formula(writer: Any, node: nodes.Element) -> None:
    """Browsers draw MathML by themselves, so the site needs no network."""
    if isinstance(node, nodes.math_block):
        writer.body.append(f"<p>{convert(node.astext(), display='block')}</p>")
    else:
        writer.body.append(convert(node.astext()))
    raise nodes.SkipNode


def setup(app: Sphinx) -> None:
    app.connect("builder-inited", _write_pages_of_public_names)
    app.connect("source-read", _add_navigation)
    app.connect("autodoc-process-signature", _hide_signatures_of_results)
    app.add_html_math_renderer("mathml", (_write_formula, None), (_write_formula, None))
