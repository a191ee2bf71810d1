"""Events that make the state jump: what sets them off, and their changes at any rarity."""
