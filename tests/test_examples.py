"""The examples and the documents' code run, and the options page is current."""

import re
import runpy

import pytest

from lsopt.driver.recovery import manual
from lsopt.options import markdown_table
from tests.support import ROOT


@pytest.mark.parametrize("name", sorted(p.stem for p in (ROOT / "examples").glob("[a-z]*.py")))
def test_an_example_runs(name, capsys):
    runpy.run_module(f"examples.{name}", run_name="__main__")
    assert capsys.readouterr().out


def test_the_readmes_first_model(capsys):
    scope = {}
    exec(re.search(r"```python\n(.*?)```", (ROOT / "README.md").read_text(), re.DOTALL)[1], scope)
    assert "Optimal solution found" in capsys.readouterr().out


def test_the_options_page_is_current():
    assert markdown_table() in (ROOT / "docs/options.md").read_text(), "run: make docs"


def test_the_recovery_page_is_current():
    assert manual.markdown_table() in (ROOT / "docs/recovery.md").read_text(), "run: make docs"


def test_the_documents_links_resolve():
    for page in (ROOT / "README.md", *(ROOT / "docs").glob("*.md")):
        for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), f"{page.name} links to {target}"
