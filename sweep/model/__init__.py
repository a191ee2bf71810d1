"""What a model is: its equations, parameters, starts and space."""
