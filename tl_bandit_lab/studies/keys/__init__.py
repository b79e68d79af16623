"""What a trial is known by in a study's store, and how an edit to its code is noticed."""
