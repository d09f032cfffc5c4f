"""When two ids name one star: the one rule for deliveries, catalogues, known objects and commands."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterable

# Archives pad their numbers with zeros. In a short one, such as 007, the zeros are the user's own.
_NUMBERED = re.compile(
    r"(?:(tic|kic|kplr|epic|ktwo|corot(?=[ _-]?\d{5}))[ _-]?0*|(?=\d{9}|0+\d{6})0*|(?!0))(\d+)(?:\.0)?",
    re.IGNORECASE | re.ASCII,
)
_CATALOGUES = {"kplr": "kic", "ktwo": "epic"}


def star_key(star_id: str) -> tuple[str, str]:
    """A star's catalogue, if its id names one, and its number: "TIC 12" may also be "12" or "tic0012".

    Any other id is its own number.
    """
    if not (found := _NUMBERED.fullmatch(star_id)):
        return "", star_id
    catalogue = (found[1] or "").lower()
    return _CATALOGUES.get(catalogue, catalogue), found[2]


def may_be_one(star_id: str, other: str) -> bool:
    """Whether two ids have one number, and not two catalogues."""
    (catalogue, number), (its_catalogue, its_number) = star_key(star_id), star_key(other)
    return number == its_number and len({catalogue, its_catalogue} - {""}) < 2


def told_apart(star_ids: Iterable[str]) -> set[str]:
    """Those of one file's ids that may be another of them. A file that lists both means two stars."""
    by_number = defaultdict(set)
    for star_id in star_ids:
        by_number[star_key(star_id)[1]].add(star_id)
    return {a for ids in by_number.values() for a in ids if any(a != b and may_be_one(a, b) for b in ids)}


class StarIndex:
    """Stars' names by their ids. A bare number belongs to the first catalogue that claims it."""

    def __init__(self) -> None:
        self._catalogues: dict[str, dict[str, str]] = defaultdict(dict)

    def add(self, name: str, catalogue: str = "") -> None:
        """Note a star, and the catalogue that it is known to belong to."""
        own, number = star_key(name)
        self._catalogues[number][name] = self._catalogues[number].get(name) or own or catalogue

    def catalogue(self, name: str) -> str:
        """That of a star that has been added."""
        return self._catalogues[star_key(name)[1]][name]

    def find(self, star_id: str) -> str | None:
        """The name of the star that has this id; None for none, and for a bare number that fits several."""
        catalogue, number = star_key(star_id)
        if star_id in (stars := self._catalogues.get(number, {})):
            return star_id
        if same := [name for name, its in stars.items() if its == catalogue]:
            return same[0]
        possible = [name for name, its in stars.items() if not (its and catalogue)]
        return possible[0] if len(possible) == 1 else None

    def names(self, star_ids: Collection[str], apart: Collection[str] | None = None) -> list[str]:
        """The star's name for each id, adding new stars. The ids are one file's, unless `apart` is given.

        An id that is told apart from another stands only for a star of that very name.
        """
        apart = told_apart(star_ids) if apart is None else apart
        names = []
        for star_id in star_ids:
            names.append(star_id if star_id in apart else self.find(star_id) or star_id)
            self.add(names[-1], star_key(star_id)[0])
        return names
