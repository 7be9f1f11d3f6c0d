"""The environment's base class, specs, time steps and automatic reset."""
