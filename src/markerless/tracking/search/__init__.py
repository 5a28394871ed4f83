"""Discrete searches. Each takes a score function, and knows nothing of images."""
