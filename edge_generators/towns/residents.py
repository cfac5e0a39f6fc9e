"""The town's people, as they are given homes, schools and work."""

from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from _epifiles.errors import InputError, listing
from edge_generators.checks import Seed, random_stream
from edge_generators.towns import jobs
from edge_generators.towns.areas import Areas, Boundaries, points_in_line
from edge_generators.towns.families import ADULT, check_generations, fill_households
from edge_generators.towns.household_sizes import HouseholdSizes
from edge_generators.towns.nearby import Addresses
from edge_generators.towns.report import Findings
from edge_generators.towns.runs import owners
from edge_generators.towns.schools import fill_schools

ROLES = ("none", "pupil", "worker", "teacher", "carer", "care_resident")
NO_ROLE, PUPIL, WORKER, TEACHER, CARER, CARE_RESIDENT = range(len(ROLES))
_NEIGHBOURHOOD, _DISTRICT = 2_000, 50_000  # people
_YOUNGEST_STAFF, _OLDEST_STAFF = 21, 66


class Residents:
    """An array for each fact about a person, in which -1 means none. The steps go in this order."""

    def __init__(
        self, areas: Areas, area: np.ndarray, group: np.ndarray, age: np.ndarray, seed: Seed
    ) -> None:
        self.areas, self.area, self.group, self.age, self._seed = areas, area, group, age, seed
        self.findings, self.role = Findings(), np.zeros(len(age), np.int8)
        self.school, self.classroom, self.workplace, self.care_home, self.work_zone = np.full(
            (5, len(age)), -1, np.int32
        )

    def stream(self, step: str) -> np.random.Generator:
        """Each step has its own, so that an option changes only the steps that depend on it."""
        return random_stream(self._seed, f"town {step}")

    def _some(self, shares: np.ndarray, random: np.random.Generator) -> np.ndarray:
        """This share of each age, from those with no role. The count is right to within one."""
        free = np.flatnonzero((self.role == NO_ROLE) & (shares > 0)[self.age])
        free = random.permutation(free)
        free = free[np.argsort(self.age[free], kind="stable")]
        running = np.floor(np.cumsum(shares[self.age[free]]) + random.uniform(0.001, 0.999))
        return np.sort(free[np.diff(running, prepend=0) > 0])

    def house(self, sizes: HouseholdSizes, in_care: np.ndarray, scale: float) -> None:
        random, size = self.stream("households"), len(self.areas.labels)
        cared = self._some(in_care, random)
        self.role[cared] = CARE_RESIDENT
        is_adult = self.age >= ADULT
        if (orphaned := np.bincount(self.area[is_adult], minlength=size) == 0).any():
            raise InputError(
                f"{listing(self.areas.labels[orphaned])} would have children but no adult. Merge "
                f"such areas with others{', or raise `people`' * bool(scale < 1)}."
            )
        # An area's last adults stay at home.
        adults = np.bincount(self.area[is_adult & (self.role == NO_ROLE)], minlength=size)
        self.role[adults[self.area] == 0] = NO_ROLE
        who = np.flatnonzero(self.role == NO_ROLE)
        why = "Some areas would have no adult left at home."
        self.findings.add("care home residents", len(cared), len(self.age) - len(who), why)
        residents, adults = (np.bincount(self.area[own]) for own in (who, who[is_adult[who]]))
        home_area, size_of = sizes.draw(residents, adults, scale, random, self.findings)
        home = fill_households(who, self.area, self.age, home_area, size_of, random)
        check_generations(home, self.age, self.findings)
        # Housemates get consecutive numbers, the eldest first.
        order = np.lexsort((-self.age, np.where(home < 0, len(home), home), self.area))
        self.household, self.age, self.group, self.role = (
            values[order] for values in (home, self.age, self.group, self.role)
        )

    def locate(self, boundaries: Boundaries | None) -> None:
        random = self.stream("addresses")
        is_first = (np.diff(self.household, prepend=-1) != 0) | (self.household < 0)
        self.address = np.cumsum(is_first, dtype=np.int32) - 1
        homes = np.bincount(self.area[is_first])
        self.geometry: Any = None
        if boundaries is None:
            points = points_in_line(self.areas, homes)
        else:
            self.geometry, points = boundaries.locate(homes, random)
        self.addresses = Addresses(owners(homes), points, self.areas.finest_first())
        every, each = np.arange(len(points)), len(self.age) / len(points)
        self.neighbourhood, self.district = (
            self.addresses.groups(every, size / each, random)
            for size in (_NEIGHBOURHOOD, _DISTRICT)
        )

    def open_care_homes(self, size: float) -> None:
        who = np.flatnonzero(self.role == CARE_RESIDENT)
        self.care_home[who] = self.addresses.groups(self.address[who], size, self.stream("care"))
        if number := self.care_home.max() + 1:
            why = "The areas are too small to fill such homes."
            wanted, made = min(size, len(who)), len(who) / number
            self.findings.add("residents in a care home", wanted, made, why, slack=size / 2)

    def enrol(self, shares: np.ndarray, stages: list[tuple[slice, float]], class_size: int) -> None:
        random = self.stream("schools")
        who = self._some(shares, random)
        self.role[who] = PUPIL
        self.school[who], self.classroom[who] = fill_schools(
            who, self.age, self.address, self.addresses, stages, class_size, random, self.findings
        )

    def employ(
        self,
        shares: np.ndarray,
        flows: jobs.Commuting | None,
        scale: float,
        care_staff: float,
        workplace_shares: np.ndarray,
    ) -> None:
        random = self.stream("work")
        who = self._some(shares, random)
        self.role[who] = WORKER
        zones, home = flows.zones if flows else self.areas.known[0], self.address[who]
        self.work_zones, zone = zones.labels, zones.of_area[self.addresses.area]
        if flows:
            to = flows.destinations(zone[home], scale, random, self.findings)
            markets = jobs.markets_by_flows(home, to, zone, self.district, random)
        elif self.geometry is not None:
            residents = np.bincount(self.address)
            markets = jobs.markets_by_distance(
                home, self.neighbourhood, residents, self.addresses.points, random
            )
        else:
            markets = jobs.markets_by_chance(home, self.addresses.area, self.district, random)
        site = np.full(len(self.age), -1)
        site[who] = markets.site
        self._staff(site, markets.of_address, care_staff, random)
        rest = np.flatnonzero(self.role == WORKER)
        workplace = jobs.fill_workplaces(
            markets.of_address[site[rest]], workplace_shares, random, self.findings
        )
        self.workplace[rest] = workplace
        site[rest] = site[rest[_one_of_each(workplace)]][workplace]
        self.work_zone[who] = zone[site[who]]
        if flows:
            self.findings.add(
                "workers who follow `commuting`",
                len(who),
                (self.work_zone[who] == to).sum(),
                "The others staff schools and care homes where too few people work.",
                slack=0.02 * len(who) + 1,
            )

    def _staff(
        self, site: np.ndarray, market: np.ndarray, care_staff: float, random: np.random.Generator
    ) -> None:
        """Make some workers teachers and carers, and move their `site` to that of the post."""
        pupils, cared = (np.flatnonzero(self.role == role) for role in (PUPIL, CARE_RESIDENT))
        # A school stands at the address of one of its pupils, and a care home at a resident's.
        school_site = self.address[pupils[_one_of_each(self.school[pupils])]]
        care_site = self.address[cared[_one_of_each(self.care_home[cared])]]
        school = self.school[pupils[_one_of_each(self.classroom[pupils])]]
        care_home = owners(
            np.ceil(np.bincount(self.care_home[cared]) * care_staff - 1e-9).astype(int)
        )
        posts = np.r_[school_site[school], care_site[care_home]]
        is_of_age = (self.age >= _YOUNGEST_STAFF) & (self.age <= _OLDEST_STAFF)
        able = np.flatnonzero((self.role == WORKER) & is_of_age)
        hired = np.r_[able, -1][jobs.hire(market[posts], market[site[able]], random)]
        site[hired[hired >= 0]] = posts[hired >= 0]
        teachers, carers = np.split(hired, [len(school)])
        taught, served = np.flatnonzero(teachers >= 0), np.flatnonzero(carers >= 0)
        self.role[teachers[taught]], self.role[carers[served]] = TEACHER, CARER
        self.school[teachers[taught]], self.classroom[teachers[taught]] = school[taught], taught
        self.care_home[carers[served]] = care_home[served]
        why = f"Too few workers are aged {_YOUNGEST_STAFF} to {_OLDEST_STAFF}. Raise `employment`."
        self.findings.add("teachers", len(teachers), len(taught), why)
        self.findings.add("care staff", len(carers), len(served), why)

    def people(self, groups: pd.Index) -> pd.DataFrame:
        numbered = {
            "household": self.household,
            "school": self.school,
            "classroom": self.classroom,
            "workplace": self.workplace,
            "care_home": self.care_home,
        }
        columns = {
            "region": pd.Categorical.from_codes(self.area, self.areas.labels),
            "age": self.age,
            "age_group": pd.Categorical.from_codes(self.group, groups),
            "role": pd.Categorical.from_codes(self.role, list(ROLES)),
            **{name: pd.arrays.IntegerArray(code, code < 0) for name, code in numbered.items()},
            "work_region": pd.Categorical.from_codes(self.work_zone, self.work_zones),
        }
        if self.geometry is None:
            return pd.DataFrame(columns, copy=False)
        return gpd.GeoDataFrame(columns, geometry=self.geometry.take(self.address))


def _one_of_each(group: np.ndarray) -> np.ndarray:
    """The position of the middle member of each group."""
    sizes = np.bincount(group)
    return np.argsort(group, kind="stable")[np.cumsum(sizes) - (sizes + 1) // 2]
