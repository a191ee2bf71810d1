"""What dispersal does to ranges. Writes three figures under ./output."""

import numpy as np

import sweep

# Four competitors along a gradient, with and without dispersal.
local = sweep.models.competition()
spatial = sweep.disperse(local, along="x", cells=100, D=1e-3)
start = {"favour_N1": local.initial["favour_N1"]}

with_dispersal = sweep.run(spatial, {"alpha": np.linspace(0.2, 1.6, 57)}, start)
two_strengths = with_dispersal.sel(alpha=[0.6, 1.4], method="nearest")
without = sweep.run(
    local, {"x": np.linspace(0, 1, 401), "alpha": two_strengths["alpha"].values}, start
)

sweep.plot.summary(with_dispersal, "x", "alpha", path="output/dispersal_summary.png")
sweep.plot.profiles(two_strengths, without, path="output/dispersal_profiles.png")
print(sweep.analysis.ranges(two_strengths)[["alpha", "species", "left", "right"]])

# Would twice the cells change that?
check = sweep.analysis.check_mesh(spatial, {"alpha": [0.6, 1.4]}, start)
print(f"Doubling the cells changes densities by at most {check['change'].max().item():.2%}.")

# Waves of predators and prey.
waves = sweep.disperse(sweep.models.predator_prey(m=0.3, k=0.7), along="x", cells=100, D=2e-4)
course = sweep.simulate(waves, times=np.linspace(0, 150, 301))
sweep.plot.space_time(course, path="output/dispersal_waves.png")
print("The figures are in ./output.")
