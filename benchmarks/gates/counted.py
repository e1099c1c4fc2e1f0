"""The deterministic gate: accuracy and counted work against the committed baseline.

`python -m benchmarks.gates.counted` checks; with `--update` it writes the baseline instead.
"""

import json
import sys
from pathlib import Path

import daoe
from benchmarks.gates.cases import CASES
from validation.reference import LONG_CHAINS

BASELINE = Path(__file__).with_name("baseline.json")

#: quantity -> (factor, addition) that its baseline may grow by. Another BLAS rounds differently, which acts
#: like another seed of the sketches: the margins are at least twice the largest change over ten seeds.
MARGINS = {
    "gates": (1.02, 0),
    "factorisations": (1.05, 0),
    "factorised_volume": (1.08, 0),
    "flops": (1.05, 0),
    "discarded_weight": (1.15, 0),
    "diffusion_error": (1.5, 1e-3),
    "sum_rule_error": (2, 1e-4),
}


def measure(case: dict) -> dict[str, float]:
    result = daoe.run(**case)
    found = json.loads(result.dataset.attrs["work"]) | {
        "discarded_weight": float(result.discarded_weight[-1])
    }
    physics = {name: case.get(name, 0) for name in ("model", "ell_star", "gamma")}
    if case["sites"] == "inf":
        curves = [curve["diffusion"] for curve in LONG_CHAINS if physics.items() <= curve.items()]
        # Where no independent curve exists, the same run at twice the χ stands in for one.
        careful = case | {"chi": 2 * case["chi"]}
        expected = curves[-1][: case["t_max"]] if curves else daoe.run(**careful).diffusion
    else:
        expected = daoe.exact(**physics, sites=case["sites"], t_max=case["t_max"]).diffusion
        found["sum_rule_error"] = float(result.sum_rule_error.max())
    return found | {"diffusion_error": float(abs(result.diffusion - expected).max())}


def regressions(found: dict[str, float], baseline: dict[str, float]) -> list[str]:
    limits = {
        name: baseline[name] * factor + extra for name, (factor, extra) in MARGINS.items() if name in found
    }
    return [
        f"{name} is {found[name]:.4g}; the baseline is {baseline[name]:.4g} and the limit {limit:.4g}"
        for name, limit in limits.items()
        if not found[name] <= limit
    ]


def main(arguments: list[str]) -> int:
    found = {name: measure(case) for name, case in CASES.items()}
    if arguments == ["--update"]:
        BASELINE.write_text(json.dumps({"format_version": 1, "cases": found}, indent=2) + "\n")
        return 0
    baseline = json.loads(BASELINE.read_text())["cases"]
    failures = [f"{name}: {text}" for name in CASES for text in regressions(found[name], baseline[name])]
    if failures:
        print(*failures, "If this is intended, run `make baseline` and say why in the commit.", sep="\n")
    else:
        print(f"accuracy and counted work of {len(CASES)} runs are within the baseline")
    return bool(failures)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
