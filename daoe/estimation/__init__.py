"""From a model to D: which runs to do, their extrapolation, the error budget and the verdict."""
