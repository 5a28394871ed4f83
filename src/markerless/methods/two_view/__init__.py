"""Huang and Chung, "A Real-Time Model-Based Human Motion Tracking and Analysis"."""
