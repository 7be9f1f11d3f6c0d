"""The rules of the floor in plain Python: the checker, and the diagnosis of a factory or a book."""
