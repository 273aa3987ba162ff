"""Decides the face of each horizontal reading: by the book, and by the geometry where that can tell."""
