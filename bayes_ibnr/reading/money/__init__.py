"""Payments, case estimates and yield curves."""
