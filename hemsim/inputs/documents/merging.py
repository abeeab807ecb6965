"""MOVED to compose.py."""

from hemsim.inputs.documents.compose import respell_path  # MOVED

__all__ = ["respell_path"]
