"""Range limits: where along one parameter a species is gained or lost."""
