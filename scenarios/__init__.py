"""What happens to a feeder: scenario files, events, profiles and forecasts."""
