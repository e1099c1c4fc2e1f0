"""Accuracy, tracked beside the time so that neither is bought with the other."""

import daoe

ISING = {"model": "ising", "ell_star": 3, "gamma": 0.4}


class Accuracy:
    params = (16, 32)
    param_names = ("chi",)
    timeout = 600

    def track_sum_rule_error(self, chi: int) -> float:
        return float(daoe.run(**ISING, sites=15, t_max=5, chi=chi).sum_rule_error.max())

    def track_msd_error(self, chi: int) -> float:
        run = ISING | {"sites": 9, "t_max": 5}
        return float(abs(daoe.run(**run, chi=chi).msd - daoe.exact(**run).msd).max())

    def track_diffusion(self, chi: int) -> float:
        return float(daoe.run(**ISING, sites="inf", t_max=20, chi=chi).diffusion[-1])
