"""Finding and checking where cameras are and how they see."""
