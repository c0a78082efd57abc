"""Renders formulas as MathML when the site is built, with the converter that docutils has.

Browsers display MathML themselves, so neither the build nor the reader needs MathJax or a network.
"""

from docutils import nodes
from docutils.utils.math.latex2mathml import tex2mathml
from sphinx.application import Sphinx
from sphinx.writers.html5 import HTML5Translator


def _write_inline(translator: HTML5Translator, node: nodes.math) -> None:
    translator.body.append(tex2mathml(node.astext(), as_block=False))
    raise nodes.SkipNode


def _write_block(translator: HTML5Translator, node: nodes.math_block) -> None:
    formula = tex2mathml(node.astext().strip(), as_block=True)
    translator.body.append(f'<div class="formula">{formula}</div>')
    raise nodes.SkipNode


def setup(app: Sphinx) -> None:
    """Register the renderer. Sphinx calls this when it loads the extension."""
    app.add_html_math_renderer("mathml", (_write_inline, None), (_write_block, None))
