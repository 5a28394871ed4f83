"""Simulated scenes with known truth, for tests and for compiling kernels."""
