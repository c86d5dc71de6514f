"""What every layer uses: settings, errors, the clock, background tasks, logs and metrics."""
