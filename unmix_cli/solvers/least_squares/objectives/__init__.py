"""Each nonlinear model's least-squares problem, for the iterative solvers to minimise."""
