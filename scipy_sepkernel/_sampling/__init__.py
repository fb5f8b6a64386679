"""What every geometry learns from samples of a function."""
