"""Accuracy, tracked beside the time so that neither is bought with the other."""

import daoe

from .workload import Workload


class Accuracy(Workload):
    params = ((16, 32),)
    param_names = ("chi",)

    def options(self, chi: int) -> dict:
        return {"model": "ising", "ell_star": 3, "gamma": 0.4, "chi": chi}

    def track_sum_rule_error(self, chi: int) -> float:
        return float(self.call(**self.arguments, sites=15, t_max=5).sum_rule_error.max())

    def track_msd_error(self, chi: int) -> float:
        run = self.arguments | {"sites": 9, "t_max": 5}
        exact = daoe.exact(**{name: run[name] for name in run.keys() - {"chi", "variational"}})
        return float(abs(self.call(**run).msd - exact.msd).max())

    def track_diffusion(self, chi: int) -> float:
        return float(self.call(**self.arguments, sites="inf", t_max=20).diffusion[-1])
