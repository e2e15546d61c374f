"""Removes the noise and the bias that tone mapping brings out."""
