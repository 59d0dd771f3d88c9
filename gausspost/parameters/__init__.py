"""Parameters: their names and ranges, functions of them, and what each code calls them."""
