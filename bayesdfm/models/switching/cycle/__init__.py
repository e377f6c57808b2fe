"""The default switching model: fat tails, a drifting mean, and recessions of several depths."""
