"""The peers of Opal's benchmarks."""
