"""MkDocs hooks that bring the README, the changelog, the examples and the results into the site.

The pages link to files as they lie in the repository, so that they also read well there.
"""

import re
import sys
from pathlib import Path
from typing import Any

from mkdocs.structure.files import File

ROOT = Path(__file__).parents[1]
_TOP_PAGES = {"README.md": "index.md", "CHANGELOG.md": "changelog.md"}
_RESULTS = ("index.html", "leaderboard.md", "leaderboard.tex")


def on_startup(**_: Any) -> None:
    sys.path.append(str(ROOT / "tools"))  # For ship_results, and the imports of docs_reference.


def result_files() -> list[Path]:
    """The full tables of the shipped results, made again only after `water_bench` has changed."""
    folder = ROOT / "build" / "leaderboard"
    paths = [folder / name for name in _RESULTS]
    sources = (ROOT / "water_bench").rglob("*.*")
    changed = max(source.stat().st_mtime for source in sources if source.suffix != ".pyc")
    if not all(path.exists() and path.stat().st_mtime > changed for path in paths):
        import ship_results
        from water_bench.leaderboard import shipped
        from water_bench.leaderboard.report import files

        files.write(ship_results.shipped_boards(shipped.read()), folder)
    return paths


def on_files(files: Any, config: Any) -> None:
    for name, page in _TOP_PAGES.items():
        text = (ROOT / name).read_text("utf-8").replace("](docs/", "](")
        files.append(File.generated(config, page, content=text))
    for path in sorted(ROOT.glob("scripts/*.*")):
        language = "python" if path.suffix == ".py" else path.suffix[1:]
        listing = f"# {path.name}\n\n````{language}\n{path.read_text('utf-8')}````\n"
        files.append(File.generated(config, f"scripts/{path.name}.md", content=listing))
    for path in result_files():
        files.append(File.generated(config, f"leaderboard/{path.name}", abs_src_path=str(path)))


def on_page_markdown(markdown: str, **_: Any) -> str:
    for name, page in _TOP_PAGES.items():
        markdown = re.sub(rf"\]\((\.\./)?((?:\.\./)*){re.escape(name)}", rf"](\2{page}", markdown)
    return re.sub(r"\]\((?:\.\./)?((?:\.\./)*scripts/[\w.-]+)\)", r"](\1.md)", markdown)
