"""Speed and quality beside peers, on generated data. Run with `make bench`."""
