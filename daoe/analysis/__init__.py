"""From what the engines measure to D: observables, warnings, late times, extrapolation, error budget."""
