"""What the public functions return. Each result can show itself, and a prediction can be saved."""
