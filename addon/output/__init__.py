"""Atomic file output with overwrite protection, and CSV and JSON table writers."""
