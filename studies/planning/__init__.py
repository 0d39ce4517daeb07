"""The planner's studies: reliability in a year, and the investments that improve it."""
