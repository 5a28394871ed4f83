"""What can be learned from tracked joints."""
