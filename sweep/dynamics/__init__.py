"""What `run`, the analyses and continuation share, so that each question has one answer.

States are flat here: one row a point, cells before species. The verdict on stability and the test
for conserved totals are in `sweep_kernels`, because a long run needs them between its kernels.
"""
