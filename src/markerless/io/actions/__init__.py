"""Examples of actions, the models learned from them, and the events that those find."""
