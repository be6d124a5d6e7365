"""The scenario generator, the independent referee and the runner for mango-library."""
