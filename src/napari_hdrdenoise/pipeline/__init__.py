"""The stages composed. Widgets and commands call these functions and take their defaults."""
