"""Text files of numbers, however they were saved."""
