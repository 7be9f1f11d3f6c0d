"""The parts of the benchmark commands, one folder for each command."""
