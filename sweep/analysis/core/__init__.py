"""What the analyses share. States are flat here: one row a point, cells before species."""
