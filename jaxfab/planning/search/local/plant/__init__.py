"""What only a plant needs: calendars, lags, runs, resources, waiting lots and jobs that keep their times."""
