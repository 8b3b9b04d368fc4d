"""Pyomo's own solver tests, with our class in Ipopt's place."""

import inspect
import io
import unittest

import pyomo.environ as pyo
from pyomo.contrib.solver.solvers import ipopt
from pyomo.contrib.solver.tests import solvers

from lsopt.plugin.legacy import LegacyCnsqp
from lsopt.plugin.solver import Cnsqp


def test_every_test_that_runs_for_ipopt_passes(monkeypatch):
    monkeypatch.setattr(ipopt, "Ipopt", Cnsqp)
    monkeypatch.setitem(pyo.SolverFactory._cls, "ipopt_v2", LegacyCnsqp)
    path, scope = (
        inspect.getfile(solvers).replace("__init__", "test_solvers"),
        {"__name__": "theirs"},
    )
    with open(path) as source:
        exec(compile(source.read(), path, "exec"), scope)
    cases = [c for c in scope.values() if inspect.isclass(c) and issubclass(c, unittest.TestCase)]
    suite = unittest.TestSuite(
        case(name)
        for case in cases
        for name in dir(case)
        if name.startswith("test") and "ipopt" in name
    )
    result = unittest.TextTestRunner(stream := io.StringIO()).run(suite)
    assert not (result.failures + result.errors), stream.getvalue()
    assert result.testsRun - len(result.skipped) >= 89, [why for _, why in result.skipped]
