"""MkDocs's hooks. They add the README and the examples, to which the pages link."""

import re
from pathlib import Path
from typing import Any

from mkdocs.structure.files import File

ROOT = Path(__file__).parent.parent


def on_files(files: Any, config: Any) -> Any:
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    pages = {"index.md": readme.replace("](docs/", "](").replace("](examples)", "](examples.md)")}
    pages["examples.md"] = (
        "# Examples\n\nRun each in a clone, as `python -m examples.first_model`.\n\n"
    )
    for path in sorted((ROOT / "examples").glob("[a-z]*.py")):
        code = path.read_text(encoding="utf-8")
        summary = code.splitlines()[0].strip('"')
        pages["examples.md"] += f"- [{path.name}](examples/{path.stem}.md): {summary}\n"
        pages[f"examples/{path.stem}.md"] = f"# {path.name}\n\n```python\n{code}```\n"
    for name, text in pages.items():
        files.append(File.generated(config, name, content=text))
    return files


def on_page_markdown(markdown: str, **_: Any) -> str:
    return re.sub(r"\]\(\.\./(examples/\w+)\.py\)", r"](\1.md)", markdown)
