"""The runs that both gates watch: arguments of ``daoe.run``, each about a second."""

DAMPING = {"ell_star": 3, "gamma": 0.4, "threads": 1}

CASES = {
    "finite": DAMPING | {"model": "ising", "sites": 9, "chi": 48, "t_max": 5},
    "finite-circuit": DAMPING | {"model": "floquet", "sites": 9, "chi": 48, "t_max": 12},
    "infinite": DAMPING | {"model": "ising", "sites": "inf", "chi": 64, "t_max": 10},
    "infinite-blocks": DAMPING | {"model": "xx-ladder", "sites": "inf", "chi": 64, "t_max": 6},
}
