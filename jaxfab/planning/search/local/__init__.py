"""Search that edits a schedule."""
