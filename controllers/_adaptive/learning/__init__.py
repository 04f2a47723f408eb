"""From readings to a belief in the state and in the model's error."""
