"""What moved between frames, and how to leave it out without a trace."""
