"""Users' tables and rasters, as they are really saved."""
