"""From bytes to a table, and from the table to the records of `data`. No JAX is imported."""
