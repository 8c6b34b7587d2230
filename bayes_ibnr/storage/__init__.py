"""Saved fits: a written schema for each format, and a reader for each old one."""
