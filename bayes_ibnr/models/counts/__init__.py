"""Models of claim counts."""
