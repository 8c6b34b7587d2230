"""From files and frames to checked claims and arrays. Nothing here imports JAX."""
