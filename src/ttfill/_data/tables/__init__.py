"""Parsing tables: from text or a DataFrame, under anyone's headings, to our own columns."""
