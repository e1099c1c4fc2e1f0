"""The time of TeNPy over that of daoe, for the same evolution: one chain, one χ, and as many steps.

Run as ``.venv/peers/bin/python -m benchmarks.same_work``, after ``make compare``.
"""

from threadpoolctl import threadpool_limits

import daoe
from daoe.comparison import clock
from daoe.comparison.measuring import REPEATS
from daoe.comparison.methods import tenpy_tebd
from daoe.comparison.scoring import TRACKS

CHI, TRACK = 128, TRACKS["early"]


def seconds(work):
    started = clock.seconds()
    work()
    return clock.seconds() - started


def ratio(problem):
    engine = tenpy_tebd.prepared(problem, TRACK.times, CHI)[0]
    same = {"sites": engine.psi.L, "step": engine.options["dt"], "cutoff": tenpy_tebd.CUTOFF, "chi": CHI}
    pairs = [
        (
            seconds(lambda: tenpy_tebd.msd(problem, TRACK.times, CHI)),
            seconds(lambda: daoe.run(problem.model, **same, t_max=TRACK.times[-1] / 2, threads=1)),
        )
        for _ in range(REPEATS)
    ]
    theirs, ours = map(min, zip(*pairs, strict=True))
    return f"{problem.name}: TeNPy {theirs:.3g} s, daoe {ours:.3g} s, ratio {theirs / ours:.2g}"


if __name__ == "__main__":
    with threadpool_limits(1):
        for name in TRACK.problems:
            print(ratio(daoe.problems(name)), flush=True)
