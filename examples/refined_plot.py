"""A 4096 × 4096 summary plot, solved only near its borders. Writes a figure under ./output."""

import numpy as np

import sweep

over = {"x": np.linspace(0, 1, 4096), "alpha": np.linspace(0.1, 2, 4096)}
fine = sweep.analysis.refine(sweep.models.competition(), over, search=True)
print(f"Solved {fine['computed'].mean().item():.1%} of the {fine['computed'].size:,} points.")
sweep.plot.summary(fine, path="output/refined_plot.png")
