"""Predictive distributions of unreported claims."""
