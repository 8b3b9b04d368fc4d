"""The manual's snippets run and print what it shows, and its generated pages are current."""

import math
import re

import pytest

from manual import generated
from tests.support import ROOT, python

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
SNIPPET = re.compile(r"```python\n(.*?)```\n(?:\n```text\n(.*?)```)?", re.DOTALL)
NUMBER = r"(-?\d+(?:\.\d+)?(?:e[-+]\d+)?)"
SEPARATOR = "<end of the snippet>"


def matches(shown, printed):
    """Apart from spaces, the time, the last digits, and what `...` stands for."""
    shown = re.sub(r"(?m)^Seconds: .*", "...", shown)
    pattern, numbers = "", []
    for k, part in enumerate(re.split(NUMBER, shown)):
        if k % 2:
            pattern += rf"\s*{NUMBER}"
            numbers.append(float(part))
        else:
            words = (re.escape(word).replace(r"\.\.\.", ".*?") for word in part.split())
            pattern += "".join(rf"\s*{word}" for word in words)
    found = re.fullmatch(pattern + r"\s*", printed, re.DOTALL)
    return bool(found) and all(
        math.isclose(number, float(text), rel_tol=1e-3, abs_tol=1e-9)
        for number, text in zip(numbers, found.groups(), strict=True)
    )


def test_a_wrong_output_is_noticed():
    assert matches("...\nx is 1.5\nSeconds: 3", "log\nx  is 1.5001\nSeconds: 0.2 (verdict 0.1)\n")
    assert not any(matches("x is 1.5", wrong) for wrong in ("x is 1.6", "y is 1.5", "x is 1.5 m"))


@pytest.mark.parametrize(
    "page", [page for page in PAGES if "```python" in page.read_text()], ids=lambda page: page.name
)
def test_the_snippets_print_what_the_page_shows(page, tmp_path):
    snippets = SNIPPET.findall(page.read_text())
    assert len(snippets) == page.read_text().count("```python")
    script = f"\nprint({SEPARATOR!r}, flush=True)\n".join(code for code, _ in snippets)
    outputs = python(script, IDAES_DATA=str(tmp_path)).stdout.split(SEPARATOR)
    for (code, shown), printed in zip(snippets, outputs, strict=True):
        assert matches(shown, printed), f"{code}\nprints:\n{printed}"


def test_the_generated_pages_are_current():
    for path, text in generated.pages().items():
        assert path.read_text() == text, f"{path.name} is out of date: run make docs"


def test_the_links_resolve_in_a_clone():
    for page in PAGES:
        for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), f"{page.name} links to {target}"
