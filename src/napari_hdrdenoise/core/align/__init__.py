"""Bring frames into register: measure how each moved, then resample it."""
