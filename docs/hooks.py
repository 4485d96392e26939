"""For MkDocs: the README is the front page, and what pages link to outside docs/ is served too."""

import re
from pathlib import Path
from typing import Any

from mkdocs.structure.files import File

ROOT = Path(__file__).parent.parent
PAGES = {"README.md": "index.md", "experiments/README.md": "experiments/README.md"}


def on_files(files: Any, config: Any) -> Any:
    for source, page in PAGES.items():
        text = re.sub(r"(\]\((?:\.\./)?)docs/", r"\1", (ROOT / source).read_text("utf-8"))
        files.append(File.generated(config, page, content=text))
    for path in [ROOT / "LICENSE", ROOT / "CITATION.cff", *ROOT.glob("paper_figs/*.png")]:
        files.append(
            File.generated(config, path.relative_to(ROOT).as_posix(), abs_src_path=str(path))
        )
    return files


def on_page_markdown(markdown: str, **_: Any) -> str:
    """The site's root is docs/, so a link out of that folder climbs one level less."""
    return re.sub(r"(\]\((?:\.\./)*)\.\./(paper_figs|experiments)/", r"\1\2/", markdown)
