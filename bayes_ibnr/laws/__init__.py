"""The papers' laws of counts and delays, with fixed parameters."""
