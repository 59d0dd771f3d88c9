"""Functions of the fitted parameters, and what each code calls them."""
