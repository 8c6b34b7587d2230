"""The default for counts: a mixture of the dynamic model under a few hypotheses."""
