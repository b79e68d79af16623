"""What to try: the arms that the models favour, and those whose evidence is thin."""
