"""The engine: filter, cues, view choice, and the life of each track. It opens no file."""
