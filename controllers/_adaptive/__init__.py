"""The default method: learn the model's error inside its equations, and optimise on the result."""
