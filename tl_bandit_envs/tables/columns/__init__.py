"""What a Table's columns mean: numbers, times and categories, as contexts, arms and rewards."""
