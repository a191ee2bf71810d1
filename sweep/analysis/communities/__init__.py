"""Who can invade, persist and survive the loss of others."""
