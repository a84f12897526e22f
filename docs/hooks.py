"""For MkDocs: a link to an example's source, which lies outside docs/, leads to a page that shows it."""

import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files, InclusionLevel

DOCS = Path(__file__).parent
LINK = re.compile(r"\]\(\.\./(examples/[^)]+)\)")


def on_files(files: Files, config: MkDocsConfig) -> None:
    for name in sorted({name for page in DOCS.glob("*.md") for name in LINK.findall(page.read_text("utf-8"))}):
        language = "python" if name.endswith(".py") else "text"
        content = f"# `{name}`\n\n````{language}\n{(DOCS.parent / name).read_text('utf-8')}````\n"
        files.append(File.generated(config, f"{name}.md", content=content, inclusion=InclusionLevel.NOT_IN_NAV))


def on_page_markdown(markdown: str, **_: object) -> str:
    return LINK.sub(r"](\1.md)", markdown)
