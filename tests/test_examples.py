"""The examples run."""

import runpy

import pytest

from tests.support import ROOT


@pytest.mark.parametrize("name", sorted(p.stem for p in (ROOT / "examples").glob("[a-z]*.py")))
def test_an_example_runs(name, capsys):
    runpy.run_module(f"examples.{name}", run_name="__main__")
    assert capsys.readouterr().out
