"""Show that the suite can fail: plant one realistic fault at a time in a copy, and run the quick tier on it.

Run as `python -m validation.faults [NAME ...]`. To save time, each fault gets only the part of the quick tier
that is meant to catch it.
"""

import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).parents[1]


class Fault(NamedTuple):
    file: str
    right: str
    wrong: str
    catcher: str  #: a pytest -k expression
    folder: str = "validation"


FAULTS = {
    "layers-not-searched": Fault(
        "daoe/couplings/slow_modes.py",
        "    return SlowModes(wide > 0, constraints > 0, 1 / lowest,",
        "    return SlowModes(wide > 0, constraints > 0, (not model.all_layers) / lowest,",
        "slow_leg or exclusion_process",
        "tests/couplings",
    ),
    "drift-ignored": Fault(
        "daoe/estimate/errors/plateaus.py",
        ">= max(abs(before), resolved)",
        ">= math.inf",
        "a_drift_that",
        "tests/couplings",
    ),
    "ell-star-off-by-one": Fault(
        "daoe/mps/automaton.py",
        "    damping = np.exp(-gamma)",
        "    ell_star += 1\n    damping = np.exp(-gamma)",
        "engine_equals_dense",
    ),
    "dissipator-damps-the-density": Fault(
        "daoe/mps/automaton.py",
        "    damping = np.exp(-gamma)",
        "    ell_star = 1\n    damping = np.exp(-gamma)",
        "sum_rule_error_falls and ising",
    ),
    "gamma-once-a-step": Fault(
        "daoe/evolve/evolution.py",
        "settings.ell_star, settings.gamma)",
        "settings.ell_star, settings.gamma * settings.period / settings.step)",
        "equal_rates",
    ),
    "chi-a-quarter-of-what-was-asked": Fault(
        "daoe/evolve/evolution.py",
        "chi or settings.chi, threshold",
        "(chi or settings.chi) // 4, threshold",
        "error_converge",
    ),
    "renormalised-after-the-dissipator": Fault(
        "daoe/evolve/finite.py", "amplitude *= norm", "amplitude *= 1", "engine_equals_dense"
    ),
    "ladder-in-pauli-units": Fault(
        "daoe/models/builtin.py",
        "Sx[0,0] Sx[1,0] + Sy[0,0] Sy[1,0] + Sx[0,1] Sx[1,1] + Sy[0,1] Sy[1,1]",
        "X[0,0] X[1,0] + Y[0,0] Y[1,0] + X[0,1] X[1,1] + Y[0,1] Y[1,1]",
        "independent_values",
    ),
    "rungs-counted-for-spins": Fault(
        "daoe/mps/site_basis.py",
        "return kinds.count(FLIP)",
        "return int(FLIP in kinds)",
        "engine_equals_dense and ladder",
    ),
    "wrong-splitting-coefficient": Fault(
        "daoe/mps/splitting.py", "0.353172906049774", "0.353712906049774", "stated_order"
    ),
    "missing-factor-2-in-D": Fault(
        "daoe/evolve/observables.py",
        'np.diff(values["msd"]) / (2 * physics.spacing)',
        'np.diff(values["msd"]) / physics.spacing',
        "closed_forms",
    ),
    "circuit-layers-swapped": Fault(
        "daoe/evolve/schedule.py",
        "list(enumerate(period.stages))[::-1]",
        "list(enumerate(period.stages))",
        "circuits_follow",
    ),
    "entropy-in-nats": Fault("daoe/evolve/reading/profile.py", "np.log2(", "np.log(", "engine_equals_dense"),
    "susceptibility-without-neighbours": Fault(
        "daoe/thermal/equilibrium.py", "if distance:", "if False:", "free_fermions_in_closed_form"
    ),
    "halves-joined-without-damping": Fault(
        "daoe/mps/compression.py",
        "rows *= factors",
        "rows *= 1",
        "engine_equals_dense",
    ),
    "weak-term-ignored-by-the-symmetry-search": Fault(
        "daoe/models/local_sum.py", "sizes > 1e-14 *", "sizes > 1e-5 *", "blocks_equal and broken"
    ),
    "hidden-damping-in-undamped-runs": Fault(
        "daoe/evolve/evolution.py",
        "None if is_orthogonal else self.canonical_form",
        "None if is_orthogonal else rescaling(self.basis, 0.97)",
        "meets_the_ring",
    ),
    "variational-form-3-percent-off": Fault(
        "daoe/evolve/reading/hamiltonian.py", "other - form /", "other - 1.03 * form /", "meets_the_ring"
    ),
    "susceptibility-2-percent-off": Fault(
        "daoe/evolve/probes.py",
        "self.initial_msd = second",
        "self.susceptibility *= 1.02; self.initial_msd = second",
        "meets_the_ring",
    ),
    "tail-twice-as-large": Fault(
        "daoe/curves/tail.py", "(2 * np.sqrt(np.pi) *", "(np.sqrt(np.pi) *", "prefactor"
    ),
    "thermal-state-twice-as-cold": Fault(
        "daoe/thermal/cooling.py", "-duration / 2 *", "-duration *", "heisenberg_energy"
    ),
    "tail-without-the-energy-current": Fault(
        "daoe/curves/tail.py", "slopes.swapaxes(1, 2) - slopes", "slopes.swapaxes(1, 2)", "coupling_equals"
    ),
    "operator-shared-between-its-ends": Fault(
        "daoe/models/density.py",
        "ends[:, 2:] if is_whole else",
        "ends[:, :2] if is_whole else",
        "any_operator",
    ),
    "negative-times-left-out": Fault(
        "daoe/spectra/structure_factor.py", "(1 + (time > 0))", "(0.5 + (time > 0) / 2)", "structure_factor"
    ),
    "dephasing-twice-as-fast": Fault(
        "daoe/models/staging.py", "rate**0.5 * whole", "(2 * rate) ** 0.5 * whole", "dephased_xx"
    ),
    "correlated-densities-taken-for-uncorrelated": Fault(
        "daoe/estimate/matrix_basis.py",
        "np.linalg.inv(root)",
        "np.diag(1 / root.diagonal())",
        "onsager_matrix",
    ),
    "strings-end-on-minor-states": Fault("daoe/sums/turn.py", "MAJOR = 0.02", "MAJOR = 0.0", "cold_chain"),
    "purified-ordering-left-in": Fault(
        "daoe/evolve/reading/times.py", "frequencies / 4", "frequencies / 8", "cold_chain"
    ),
    "layers-act-for-too-long": Fault(
        "daoe/evolve/schedule.py", "Substep(family, stage.duration)", "Substep(family, 1.0)", "layers_equal"
    ),
    "conductivities-averaged": Fault(
        "daoe/estimate/methods/average.py",
        "1 / (self.resistances.mean() * self.susceptibilities.mean())",
        "self.constants.mean()",
        "mean_is_harmonic",
        "tests/estimate",
    ),
    "jump-acts-as-its-adjoint": Fault(
        "daoe/models/staging.py", "rate**0.5 * whole]", "rate**0.5 * whole.conj().T]", "quench_equals"
    ),
    "far-hops-without-their-string": Fault(
        "daoe/tangent/forms.py",
        "np.array(letters)[:, None]",
        "np.eye(basis.size, 1)",
        "small_chain and fermions",
    ),
    "positions-of-spins-for-those-of-rungs": Fault(
        "daoe/evolve/tangent_steps.py", "self.unit / model.snake", "self.unit", "wide_ladder"
    ),
    "kernels-differ": Fault(
        "daoe/linalg/kernel_numpy.py",
        "block.conj() if conjugate else block",
        "block",
        "paste",
        "tests/linalg",
    ),
    "typicality-runs-too-slowly": Fault(
        "exact/chebyshev.py",
        "angle = radius * duration",
        "angle = radius * duration / 2",
        "typicality_equals",
    ),
}


def caught(fault):
    """The first check that fails, if one does. A crash does not count."""
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder)
        for part in ("daoe", "exact", "examples", "tests", "validation"):
            shutil.copytree(ROOT / part, copy / part, ignore=shutil.ignore_patterns("__pycache__"))
        for name in ("pyproject.toml", "conftest.py"):
            shutil.copy(ROOT / name, copy)
        source = (copy / fault.file).read_text(encoding="utf-8")
        (copy / fault.file).write_text(source.replace(fault.right, fault.wrong), encoding="utf-8")
        command = [sys.executable, "-m", "pytest", fault.folder, "-x", "-q", "-k", fault.catcher]
        run = subprocess.run(command, cwd=copy, capture_output=True, text=True)
    check = re.search(r"^(.*)\n  measured: (.*)\n  expected: ([^(]*)", run.stdout, re.MULTILINE)
    if run.returncode == 1 and check:
        return f"{check[1]} is {check[2]}, expected {check[3]}"
    assertion = re.search(
        r"^E +(?:AssertionError: )?(assert .*|Not equal to tolerance.*)", run.stdout, re.MULTILINE
    )
    return assertion[1] if assertion else None


def main(names):
    missed = 0
    for name in names or FAULTS:
        evidence = caught(FAULTS[name])
        print(f"{name}: {f'caught: {evidence}' if evidence else 'MISSED'}", flush=True)
        missed += not evidence
    return bool(missed)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
