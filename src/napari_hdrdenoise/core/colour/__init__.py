"""From a sensor's colours to sRGB."""
