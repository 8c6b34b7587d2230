"""From a table of dated claims to `Claims`."""
