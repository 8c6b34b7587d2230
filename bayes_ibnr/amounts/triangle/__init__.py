"""Reserves from triangles of amounts."""
