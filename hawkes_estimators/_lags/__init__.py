"""Kernels as the numerical code sees them: distributions and curves of the lag."""
