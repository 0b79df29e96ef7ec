"""Reports for people: one description, written as HTML, Word or Excel."""
