"""The ellipsoid, map grids and the geoid, and how an instrument that stands on them sees a sight."""
