"""The kernels of event sets: their fields, mean losses and random draws."""
