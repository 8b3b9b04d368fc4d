"""Write the pages that come from the code: `python -m manual.generated`."""

from pathlib import Path

from lsopt.driver.recovery.manual import markdown_table as recovery_table
from lsopt.options import markdown_table as options_table
from manual import reference

DOCS = Path(__file__).parent.parent / "docs"


def pages() -> dict[Path, str]:
    return {
        DOCS / "api.md": reference.page(),
        DOCS / "options.md": _ending_with(DOCS / "options.md", options_table()),
        DOCS / "recovery.md": _ending_with(DOCS / "recovery.md", recovery_table()),
    }


def _ending_with(path: Path, table: str) -> str:
    """The page up to its last table, and then this one."""
    return path.read_text(encoding="utf-8").rpartition("\n\n|")[0] + "\n\n" + table


if __name__ == "__main__":
    for path, text in pages().items():
        path.write_text(text, encoding="utf-8")
