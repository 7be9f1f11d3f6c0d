"""What an importer returns."""

from typing import NamedTuple

from jaxfab.factory.model import Factory


class Imported(NamedTuple):
    factory: Factory  # its lots are the book "book"
    notes: list[str]  # for the user: how the source was read, and what was approximated
