"""The model of the amounts of individual claims."""
