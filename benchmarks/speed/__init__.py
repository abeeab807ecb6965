"""`make bench`: every speed target, each as a ratio measured in one run."""
