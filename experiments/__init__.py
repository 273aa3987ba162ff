"""The five studies, the checks of fitted weights and starting coordinates, and the benchmarks."""
