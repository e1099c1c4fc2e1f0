"""The test of the error bar: models, their recorded runs, and the replay of the estimator over those."""
