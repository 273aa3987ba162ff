"""DynAdjust's files: DNA and DynaML become the same records, and those a network."""
