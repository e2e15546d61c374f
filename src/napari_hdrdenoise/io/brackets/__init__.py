"""Finding brackets and their exposures among files, and reading and writing them."""
