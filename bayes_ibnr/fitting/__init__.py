"""From claims and options to a `Fit`, whole or by segment."""
