"""YAML and CSV, as people write and save them, turned into model objects."""
