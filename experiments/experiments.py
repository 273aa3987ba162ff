"""Stands in for this folder's package when a study is run as a script, with only this folder on the path."""

from pathlib import Path

__path__ = [str(Path(__file__).parent)]
