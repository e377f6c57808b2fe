"""What the model families share: their state, their results, predictions and saving."""
