"""The parts of the state that the transition keeps up: events, queues, setups, downtime, times and totals."""
