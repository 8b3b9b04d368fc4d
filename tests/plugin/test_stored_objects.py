"""The names by which released versions have pickled solvers and results."""

import pickle

import pytest

STORED = {
    "lsopt.result": "BlockResult Finding ModelCheck Optimum Outcome Record Report Residuals Status",
    "lsopt.plugin.container": "OptionBunch",
    "lsopt.plugin.legacy": "LegacyCnsqp",
    "lsopt.plugin.solver": "Cnsqp _callable_or_none",
    "lsopt.plugin.sensitivity": "Sensitivities SensitivitiesOnDemand",
    "lsopt.plugin.stand_ins.ipopt": "LegacyStandIn StandIn",
    "lsopt.plugin.stand_ins.cyipopt": "CyIpoptStandIn _Engine",
    "lsopt.plugin.sweep_worker": "Outcome",
    "lsopt.modelling.sweep_worker": "Outcome",
    "lsopt.blocks.labels": "Labels",
    "lsopt.blocks.solution": "BlockSolution Values",
}


@pytest.mark.parametrize("module", STORED)
def test_each_name_still_loads(module):
    for name in STORED[module].split():
        assert callable(pickle.loads(f"c{module}\n{name}\n.".encode()))
