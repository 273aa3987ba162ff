"""The observations that the studies publish."""
