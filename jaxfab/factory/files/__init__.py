"""Between rows of values and factories, order books and schedules."""
