from pytest import approx

from benchmarks.iterates import difference, trace
from tests.support import HS71_OPTIMUM, hs71, nl_text


def test_two_runs_are_compared_by_their_iterates_and_endings(tmp_path):
    (path := tmp_path / "hs71.nl").write_text(nl_text(hs71())[0])
    plain = trace(path, [])
    assert plain.objective == approx(HS71_OPTIMUM) and plain.iterations > 3
    assert difference(plain, trace(path, [])) == "identical"
    assert trace(path, ["linear_solver=feral"]).linear_solver == "feral"
    assert difference(plain, trace(path, ["mu_strategy=monotone"])) == "other iterates"
    assert difference(plain, trace(path, ["max_iter=2"])) == "lost"
    assert trace(path, ["no_such_option=1"]).status == "refused"
