"""Analysis of tracked joints: gait, postures, actions, and errors against truth."""
