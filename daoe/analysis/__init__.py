"""Pure functions of the data of one run: observables, warnings and the late-time value."""
