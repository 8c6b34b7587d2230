"""The default for counts: the dynamic model, with a factor for its own error."""
