"""Finding people who are not tracked yet, and telling who they are."""
