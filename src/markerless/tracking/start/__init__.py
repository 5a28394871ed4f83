"""Ways to find a person who is not tracked yet."""
