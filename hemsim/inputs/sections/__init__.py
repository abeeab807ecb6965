"""The sections of a mission file. Each file here has a section's keys beside its builder.

The keys are a pydantic class, from which the messages, the overrides, the JSON Schema and the
resolved mission all follow. The builder turns the checked keys into model objects. Start at
`mission.py`, which calls the others.
"""
