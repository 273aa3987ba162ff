"""Instrument files: a parser for each format, which yields plain records, and one reduction for them all."""
