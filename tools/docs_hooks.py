"""MkDocs hooks that bring the README, the changelog and the examples into the site.

The pages link to those as they lie in the repository, so that they also read well there.
"""

import re
from pathlib import Path
from typing import Any

from mkdocs.structure.files import File

ROOT = Path(__file__).parents[1]
_TOP_PAGES = {"README.md": "index.md", "CHANGELOG.md": "changelog.md"}


def on_files(files: Any, config: Any) -> None:
    for name, page in _TOP_PAGES.items():
        text = (ROOT / name).read_text("utf-8").replace("](docs/", "](")
        files.append(File.generated(config, page, content=text))
    for path in sorted(ROOT.glob("scripts/*.*")):
        language = "python" if path.suffix == ".py" else path.suffix[1:]
        listing = f"# {path.name}\n\n````{language}\n{path.read_text('utf-8')}````\n"
        files.append(File.generated(config, f"scripts/{path.name}.md", content=listing))


def on_page_markdown(markdown: str, **_: Any) -> str:
    for name, page in _TOP_PAGES.items():
        markdown = re.sub(rf"\]\((\.\./)?((?:\.\./)*){re.escape(name)}", rf"](\2{page}", markdown)
    return re.sub(r"\]\((?:\.\./)?((?:\.\./)*scripts/[\w.-]+)\)", r"](\1.md)", markdown)
