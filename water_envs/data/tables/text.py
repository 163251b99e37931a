"""Normalising text, so that spellings can be compared."""

import re
import unicodedata


def plain(text: str) -> str:
    """Text without full-width forms, superscripts, invisible characters or doubled spaces."""
    text = unicodedata.normalize("NFKC", text.replace("Â", ""))  # Â: UTF-8 read as Latin-1.
    return " ".join(re.sub("[\x00\u200b-\u200f\ufeff]", "", text).replace("−", "-").split())


def folded(text: str) -> str:
    return plain(text).casefold()


def spaced(text: str) -> str:
    """A name with spaces between its words: `HourUTC` gives `Hour UTC`."""
    return re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z]{2})", " ", text)


def words(text: str) -> str:
    """Only the letters and digits of a name, in lower case: `Flow_Avg` gives `flow avg`."""
    return re.sub(r"[\W_]+", " ", folded(text)).strip()
