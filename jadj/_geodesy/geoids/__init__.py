"""The kinds of geoid, and their files. `geoid.open_geoid` chooses among them."""
