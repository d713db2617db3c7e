"""A controller as it runs: its coefficients at a sample time, and the verdict on the true sampled loop."""
