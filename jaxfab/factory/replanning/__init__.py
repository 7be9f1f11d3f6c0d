"""Planning again and asking what would help, as far as plain Python does it."""
