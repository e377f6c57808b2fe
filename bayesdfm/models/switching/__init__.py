"""The Markov-switching model."""
