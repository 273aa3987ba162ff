"""STAR*NET jobs: a project file and its data files."""
