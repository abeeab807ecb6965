"""`make bench`: every speed target, with each ratio measured in interleaved pairs."""
