"""What a relocated cluster shows: its planes and its migration, with the errors that its events share."""
