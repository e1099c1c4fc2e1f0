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
