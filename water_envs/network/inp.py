"""Reading an EPANET input file, and keeping only the lines that bear on its hydraulics."""

import re
from collections import defaultdict

from water_envs.errors import InputError
from water_envs.files import StrPath, read_text
from water_envs.network.toolkit import Project
from water_envs.schemas import naming

MOST_BYTES = 20_000_000
MOST_ENTRIES = 20_000
"""In a section, and twice as many pipes. The lines of one id, as of a pattern, are one entry."""
_WITHOUT_IDS = ("[CONTROLS]", "[RULES]")
_UNUSED_SECTIONS = (
    *("[TITLE]", "[COORDINATES]", "[VERTICES]", "[LABELS]", "[BACKDROP]", "[TAGS]", "[REPORT]"),
    *("[QUALITY]", "[SOURCES]", "[REACTIONS]", "[MIXING]"),
)
_UNUSED_OPTIONS = ("HYDR", "MAP", "QUAL")
"""The first two name other files, which EPANET would read or write."""


def read_inp(path: StrPath) -> str:
    """A file's `essential` text, if EPANET can read it. A refusal gives the lines at fault."""
    text = read_text(path, MOST_BYTES)
    with naming(path):
        lines = _essential_lines(text)
        if not any(line.upper().startswith("[JUNCTIONS]") for line in lines):
            raise InputError(
                "It has no [JUNCTIONS], so it is no EPANET input file. In EPANET, write one with "
                "File > Export > Network."
            )
        if not any(line.upper().startswith(("[END]", "UNITS ")) for line in lines):
            raise InputError(
                "It has neither [END] nor the option Units, so it seems to be cut short. Save it "
                "again, or if it is whole, add [END]."
            )
        Project("\n".join(lines))
    return "\n".join(filter(None, lines))


def essential(text: str) -> str:
    """The text without its comments, map, report and water quality, and with plain spacing."""
    return "\n".join(filter(None, _essential_lines(text)))


def _essential_lines(text: str) -> list[str]:
    """Each line keeps its place, so that a fault can be given by its number."""
    lines, section = [], "[TITLE]"
    for whole in re.split("\r\n|\r|\n", text):
        line = re.sub("[ \t]+", " ", whole.partition(";")[0]).strip(" ")
        word = line.lstrip('"').upper()
        if word.startswith("["):
            section = word
        unused = section.startswith(_UNUSED_SECTIONS) or (
            section.startswith("[OPTIONS]") and word.startswith(_UNUSED_OPTIONS)
        )
        lines.append("" if unused else line)
        if section.startswith("[END]"):
            break
    _check_size(lines)
    return lines


def _check_size(lines: list[str]) -> None:
    """Refuse a network that is too large, which EPANET might take minutes even to open."""
    entries: dict[str, set[str | int]] = defaultdict(set)
    section = ""
    for number, line in enumerate(filter(None, lines)):
        if line.startswith("["):
            section = line.upper()
        else:
            entries[section].add(number if section in _WITHOUT_IDS else line.partition(" ")[0])
    for section, found in entries.items():
        refuse_over(
            len(found), MOST_ENTRIES * (1 + (section == "[PIPES]")), f"entries in {section:.20}"
        )


def refuse_over(count: int, most: int, what: str) -> None:
    if count > most:
        raise InputError(
            f"It has {count:,} {what}, and the limit is {most:,}. Give a skeleton of the network, "
            "or one of its zones."
        )
