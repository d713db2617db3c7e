"""The physical loop: devices, safety, logs and validation."""
