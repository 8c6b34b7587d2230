"""The model of a triangle of amounts."""
