"""A result as one HTML page that needs neither Python nor a network."""
