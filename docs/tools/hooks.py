"""MkDocs hooks: the README as the home page, and mathematics typeset without any script."""

import html
import re
from pathlib import Path
from typing import Any

from latex2mathml.converter import convert
from mkdocs.structure.files import File

ROOT = Path(__file__).parents[2]
MERMAID = ROOT / "build" / "mermaid" / "package" / "dist" / "mermaid.min.js"
FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.S)


def on_config(config: Any) -> None:
    """Without a copy of Mermaid in the site, the theme has each reader's browser fetch one."""
    if MERMAID.exists():
        config.extra_javascript.append(f"assets/{MERMAID.name}")


def on_files(files: Any, config: Any) -> None:
    home = (ROOT / "README.md").read_text().replace("](docs/", "](")
    files.append(File.generated(config, "index.md", content=home))
    if MERMAID.exists():
        files.append(File.generated(config, f"assets/{MERMAID.name}", abs_src_path=str(MERMAID)))


def on_page_content(page_html: str, **_: Any) -> str:
    def typeset(formula: re.Match[str]) -> str:
        display = "block" if formula[1] == "div" else "inline"
        return convert(html.unescape(formula[2]), display=display)

    return FORMULA.sub(typeset, page_html)
