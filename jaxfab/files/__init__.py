"""From files to factories, order books and schedules, and back."""
