import itertools

import pytest

import daoe
from benchmarks.suite import cost


def test_a_benchmark_is_skipped_where_daoe_lacks_its_option(monkeypatch):
    def older_run(model, *, sites, t_max, chi, truncation_weight, threads): ...

    monkeypatch.setitem(vars(daoe), "run", older_run)
    cost.Temperature().setup(0.0, "ising")
    with pytest.raises(NotImplementedError):
        cost.Temperature().setup(0.3, "ising")


def test_the_version_follows_the_workload():
    def version(chi):
        class Benchmark(cost.InfiniteChain):
            def options(self, *parameters):
                return {"model": "ising", "chi": chi}

        return Benchmark.version

    assert version(8) == version(8) != version(9)


def test_long_cases_run_on_request(monkeypatch):
    with pytest.raises(NotImplementedError):
        cost.FiniteChain().setup(32, 21)
    monkeypatch.setenv("DAOE_ASV", "long")
    cost.FiniteChain().setup(32, 21)


@pytest.mark.parametrize("kind", [each for each in vars(cost).values() if getattr(each, "params", ())])
def test_each_kind_has_a_short_case(kind):
    assert kind.short is None or set() < set(kind.short) <= set(itertools.product(*kind.params))
