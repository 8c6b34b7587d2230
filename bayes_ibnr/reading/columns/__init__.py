"""What a column holds, by its name and its values."""
