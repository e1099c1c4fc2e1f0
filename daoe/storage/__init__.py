"""Files: results, checkpoints and the store of finished runs. None of them holds code or pickles."""
