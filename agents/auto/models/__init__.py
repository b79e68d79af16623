"""What an arm pays: three models, and their weighted mean."""
