"""Plain image operations that several stages use: blurring, resizing, filling and comparing."""
