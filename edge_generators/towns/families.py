"""Who lives with whom. The sizes of the households and the ages of the people are both fixed.

Each place in a household asks for an age, and gets the nearest that is still free in its area.
Children are placed first, then the adults who live with them, then grown children with their
parents, and last those who live alone or with people of their own age.
"""

import numpy as np

from edge_generators.towns.report import Findings
from edge_generators.towns.runs import highest, nearest_free, order_by, owners, steps

ADULT = 18
GENERATION = 16  # the least that a parent is older than a child
_FIRST_BIRTH, _BIRTH_SD, _LAST_BIRTH = 27.5, 5.0, 43
_SPACING = 2.8  # years between siblings
_PARTNER_GAP, _PARTNER_SD = 2.0, 3.5
# The shares of childless households, of two and of more, that are parents and grown children.
_PAIRS_WITH_PARENT, _LARGER_WITH_PARENTS = 0.1, 0.8
# The relative odds of living alone, and with a parent, at these ages.
_ALONE = ([18, 25, 40, 65, 75, 90], [0.4, 1.2, 1.8, 1, 1.5, 5])
_AT_HOME = ([18, 24, 30, 40, 60, 70], [1, 0.5, 0.15, 0.05, 0.01, 1e-4])


class _Unplaced:
    """The people who have no household yet, in order of area and age."""

    def __init__(
        self, who: np.ndarray, area: np.ndarray, age: np.ndarray, home: np.ndarray
    ) -> None:
        self.who = who[order_by(area[who], age[who])]
        self.area, self.age, self._home = area[self.who], age[self.who], home

    def place(self, chosen: np.ndarray, homes: np.ndarray) -> np.ndarray:
        """Put the people at these positions in these homes, and give their ages."""
        self._home[self.who[chosen]] = homes
        ages, is_left = self.age[chosen], np.ones(len(self.who), bool)
        is_left[chosen] = False
        self.who, self.area, self.age = self.who[is_left], self.area[is_left], self.age[is_left]
        return ages

    def place_nearest(self, homes: np.ndarray, area: np.ndarray, ages: np.ndarray) -> np.ndarray:
        return self.place(nearest_free(self.area, self.age, area[homes], ages), homes)

    def place_by_odds(
        self,
        homes: np.ndarray,
        area: np.ndarray,
        odds: tuple[list[int], list[float]],
        random: np.random.Generator,
    ) -> np.ndarray:
        """One person for each of these homes, which are in order of area."""
        score = np.log(np.interp(self.age, *odds)) + random.logistic(size=len(self.age))
        wanted = np.bincount(area[homes], minlength=area[-1] + 1)
        chosen = np.flatnonzero(highest(self.area, score, wanted))
        return self.place(chosen[order_by(self.area[chosen], random.random(len(chosen)))], homes)


def fill_households(
    who: np.ndarray,
    area: np.ndarray,
    age: np.ndarray,
    home_area: np.ndarray,
    sizes: np.ndarray,
    random: np.random.Generator,
) -> np.ndarray:
    """The household of each person, or -1 for those who are not among `who`."""
    home, exact_age = np.full(len(age), -1, np.int32), age + random.random(len(age), np.float32)
    is_child = age[who] < ADULT
    young, grown = (_Unplaced(who[own], area, exact_age, home) for own in (is_child, ~is_child))
    wanted = np.bincount(young.area, minlength=home_area[-1] + 1)
    children = _children_per_home(home_area, sizes, wanted, random)
    families = np.flatnonzero(children)
    eldest, youngest = _place_children(young, families, children[families], home_area, random)
    adults = (sizes - children)[families]
    homes, ages = _family_adults(families, adults, eldest, youngest, random)
    grown.place_nearest(homes, home_area, ages)

    chance = np.where(sizes > 2, _LARGER_WITH_PARENTS, _PAIRS_WITH_PARENT)
    has_parents = (children == 0) & (sizes > 1) & (random.random(len(sizes)) < chance)
    _place_grown_families(grown, np.flatnonzero(has_parents), home_area, sizes, random)
    is_left = (children == 0) & ~has_parents
    shared = np.flatnonzero(is_left & (sizes > 2))
    lodger = grown.place_by_odds(shared, home_area, _AT_HOME, random)
    others = owners(sizes[shared] - 1)
    grown.place_nearest(shared[others], home_area, random.normal(lodger[others], 3))
    grown.place_by_odds(np.flatnonzero(sizes == 1), home_area, _ALONE, random)
    by_age = order_by(grown.area, random.normal(grown.age, _PARTNER_SD * 0.8))
    grown.place(by_age, np.flatnonzero(is_left & (sizes == 2)).repeat(2))
    return home


def _children_per_home(
    area: np.ndarray, sizes: np.ndarray, wanted: np.ndarray, random: np.random.Generator
) -> np.ndarray:
    """An area's children take the likeliest places: never a home's first, seldom its second."""
    home, place = owners(sizes - 1), steps(sizes - 1) + 2
    leaning = (random.normal(size=len(sizes)) + 0.5 * np.clip(sizes - 3, 0, 2))[home]
    score = np.where(place == 2, 0.5 * leaning - 1.7, leaning)
    score += random.normal(0, np.where(place == 2, 1.0, 0.5))
    return np.bincount(home[highest(area[home], score, wanted)], minlength=len(sizes))


def _place_children(
    young: _Unplaced,
    families: np.ndarray,
    children: np.ndarray,
    area: np.ndarray,
    random: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """Siblings are a few years apart. Gives the ages of each family's eldest and youngest."""
    if not len(families):
        return np.empty(0), np.empty(0)
    family, first = owners(children), np.cumsum(children) - children
    born = np.cumsum(0.8 + random.gamma(2, (_SPACING - 0.8) / 2, len(family)))
    born -= born[first][family]
    span = born[first + children - 1]
    born *= np.minimum(1, (ADULT - 1) / np.maximum(span, 1))[family]
    # Wider than childhood, or babies and teenagers would seldom have a sibling.
    slack = np.maximum(ADULT - span, 1)
    sought = born + (random.random(len(families)) * (slack + 2) - 1)[family]
    order, ages = order_by(area[families][family], sought), np.empty(len(family))
    ages[order] = young.place(np.arange(len(order)), families[family[order]])
    return np.maximum.reduceat(ages, first), np.minimum.reduceat(ages, first)


def _family_adults(
    families: np.ndarray,
    adults: np.ndarray,
    eldest: np.ndarray,
    youngest: np.ndarray,
    random: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """The home and the age sought for two parents, and then for grown children or grandparents."""
    mother = eldest + random.normal(_FIRST_BIRTH, _BIRTH_SD, len(families))
    mother = np.maximum(np.minimum(mother, youngest + _LAST_BIRTH), eldest + ADULT + 1)
    family, place = owners(adults), steps(adults)
    mother, size = mother[family], len(family)
    father = np.maximum(random.normal(mother + _PARTNER_GAP, _PARTNER_SD), eldest[family] + ADULT)
    sibling = ADULT + random.exponential(3, size)
    grandparent = random.normal(mother + _FIRST_BIRTH, _BIRTH_SD)
    relative = np.where(random.random(size) < 0.5, grandparent, random.normal(mother - 3, 5))
    other = np.where(mother - sibling > ADULT, sibling, relative)
    return families[family], np.select([place == 0, place == 1], [mother, father], other)


def _place_grown_families(
    grown: _Unplaced,
    homes: np.ndarray,
    area: np.ndarray,
    sizes: np.ndarray,
    random: np.random.Generator,
) -> None:
    """A grown child; then a parent, the other parent, and siblings."""
    child = grown.place_by_odds(homes, area, _AT_HOME, random)
    mother = child + np.maximum(random.normal(_FIRST_BIRTH + 1, _BIRTH_SD, len(homes)), ADULT)
    family, place = owners(sizes[homes] - 1), steps(sizes[homes] - 1)
    father = random.normal(mother[family] + _PARTNER_GAP, _PARTNER_SD)
    sibling = random.normal(child[family], _SPACING)
    ages = np.select([place == 0, place == 1], [mother[family], father], sibling)
    grown.place_nearest(homes[family], area, ages)


def check_generations(home: np.ndarray, age: np.ndarray, findings: Findings) -> None:
    is_housed = home >= 0
    oldest = np.zeros(home.max() + 1, age.dtype)
    np.maximum.at(oldest, home[is_housed], age[is_housed])
    is_child = is_housed & (age < ADULT)
    findings.add(
        f"children with an adult {GENERATION} or more years older",
        is_child.sum(),
        (oldest[home[is_child]] - age[is_child] >= GENERATION).sum(),
        "Some areas have too few adults of a parent's age.",
        slack=0.02 * is_child.sum() + 1,
    )
