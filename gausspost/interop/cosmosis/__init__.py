"""A saved posterior as a CosmoSIS module. Nothing here imports CosmoSIS, which hands us blocks."""
