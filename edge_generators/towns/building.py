"""`town`: the order of the steps, and their defaults."""

from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import Any

import numpy as np

from _epifiles.checks import number, positive, whole_number
from _epifiles.errors import InputError, listing, unknown
from _epifiles.totals import Totals
from _epifiles.typed_tables import as_text
from edge_generators.census import whole_people
from edge_generators.checks import Seed, random_stream
from edge_generators.space import has_geometry
from edge_generators.towns import inputs, jobs
from edge_generators.towns.areas import Areas, Boundaries
from edge_generators.towns.families import ADULT
from edge_generators.towns.household_sizes import HouseholdSizes
from edge_generators.towns.layers import join
from edge_generators.towns.mixing import read_contacts, read_survey
from edge_generators.towns.residents import Residents
from edge_generators.towns.result import Town
from edge_generators.towns.runs import owners
from edge_generators.towns.years import single_years

SCHOOLS = MappingProxyType({"3-4": 40, "5-11": 200, "12-17": 800})
ENROLMENT = MappingProxyType({"3-4": 0.9, "5-15": 1, "16-17": 0.85})
EMPLOYMENT = MappingProxyType(
    {"16-17": 0.4, "18-24": 0.6, "25-54": 0.82, "55-64": 0.63, "65-69": 0.22, "70-74": 0.08}
)
WORKPLACE_SIZES = MappingProxyType(
    {"1-4": 0.62, "5-9": 0.17, "10-19": 0.1, "20-49": 0.07, "50-249": 0.035, "250-999": 0.005}
)
CARE_HOMES = MappingProxyType({"65-74": 0.006, "75-84": 0.03, "85+": 0.13})
CONTACTS = MappingProxyType({"school": 4, "work": 10, "care_home": 12, "community": 8})
WEIGHTS = MappingProxyType(
    {"household": 1, "school": 0.3, "work": 0.6, "care_home": 1, "community": 0.5}
)
_BYTES_PER_PERSON = 600


def town(
    ages: Any,
    household_sizes: Any,
    *,
    places: Any = None,
    commuting: Any = None,
    within: Any = None,
    survey: Any = None,
    bands: Mapping[Any, int] | Sequence[int] | None = None,
    people: int | None = None,
    schools: Mapping[Any, float] = SCHOOLS,
    enrolment: Mapping[Any, float] | None = None,
    class_size: int = 30,
    employment: Mapping[Any, float] = EMPLOYMENT,
    workplace_sizes: Mapping[Any, float] = WORKPLACE_SIZES,
    care_homes: Mapping[Any, float] = CARE_HOMES,
    care_home_size: float = 40,
    care_staff: float = 0.8,
    community: Any = None,
    contacts: Mapping[str, float] = CONTACTS,
    weights: Mapping[str, float] = WEIGHTS,
    totals: Totals = None,
    seed: Seed = None,
) -> Town:
    """People with a census's ages, in households, schools, workplaces, care homes and a community.

    The counts by area and age group are kept exactly. Whatever else cannot be met is in the town's
    `report`, with a warning. Ages are written as a census writes them: 4, "5-11" or "85+".

    Args:
        ages: People by area and age group, as a table, a dict or a file.
        household_sizes: Households by size, or their shares: for all areas, or a table by area.
        places: The polygons or points of the areas, or of larger ones.
        commuting: Workers by `source` and `target` area, or a matrix of them. If no flow stays in
            its area, they are the numbers who leave. Otherwise only each area's shares are used.
        within: The larger area that each area lies in, where other tables are for those.
        survey: A contact matrix to report the town's beside, or `{layer: matrix}`.
        bands: The lowest age of each age group, where their names do not say.
        people: The total to scale to.
        schools: The ages of each kind of school, and its mean number of pupils.
        enrolment: The share of each age at school.
        class_size: The most pupils in a class. Each class has one teacher.
        employment: The share of each age in work, of those in neither a school nor a care home.
        workplace_sizes: The share of workplaces of each size.
        care_homes: The share of each age who live in a care home.
        care_home_size, care_staff: A home's mean number of residents, and its staff for each.
        community: A contact matrix for the community layer to follow.
        contacts: For some layers, the mean number of ties. At school they add to the class.
        weights: For some layers, the weight of an edge, in contacts a day.
        totals: As for `netsim.read_table`.
    """
    table, others = inputs.read_ages(ages, totals)
    spans = inputs.age_spans(table.columns, bands)
    lowest = {as_text(name): span[0] for name, span in zip(table.columns, spans, strict=True)}
    surveyed = read_survey(survey, lowest)
    matrix = None if community is None else read_contacts(community, "community", lowest)
    if matrix is not None and contacts is not CONTACTS and "community" in contacts:
        raise InputError("Give `community` or `contacts['community']`, not both.")
    ties_each, weight = (
        _by_layer(contacts, CONTACTS, "contacts"),
        _by_layer(weights, WEIGHTS, "weights"),
    )
    for name, value in weight.items():
        positive(f"`weights[{name!r}]`", value)
    stages = inputs.by_ages(schools, "schools")
    enrolled = _enrolment(enrolment, stages)
    employed = inputs.shares_by_age(employment, "employment")
    in_care = inputs.shares_by_age(care_homes, "care_homes")
    if in_care[:ADULT].any():
        raise InputError(f"`care_homes` is for ages from {ADULT}.")
    workplaces = jobs.workplace_shares(workplace_sizes)
    class_size = whole_number("`class_size`", class_size, low=1)
    care_home_size = number("`care_home_size`", care_home_size, low=1)
    care_staff = number("`care_staff`", care_staff, low=0)

    if people is not None:
        whole_number("`people`", people, low=1)
    elif table.to_numpy().sum(axis=1).max() < 1.03 and (table.to_numpy() % 1).any():
        raise InputError("`ages` holds shares. Give counts, or set `people`.")
    if places is None and has_geometry(ages):
        places = ages

    random = random_stream(seed, "town ages")
    counts = whole_people(table.to_numpy(), people, random, each=_BYTES_PER_PERSON, kind="people")
    scale, is_inhabited = counts.sum() / table.to_numpy().sum(), counts.any(axis=1)
    counts = counts[is_inhabited]
    areas = Areas(table.index[is_inhabited], others, within)
    boundaries = None if places is None else Boundaries(places, areas)
    sizes = HouseholdSizes(household_sizes, areas)
    flows = None if commuting is None else jobs.Commuting(commuting, areas)

    group, age = single_years(counts, spans, random)
    made = Residents(areas, owners(counts.sum(axis=1)), group, age, seed)
    made.findings.add("people", table.to_numpy().sum() * scale, len(age), "", slack=1)
    made.house(sizes, in_care, scale)
    made.locate(boundaries)
    made.open_care_homes(care_home_size)
    made.enrol(enrolled, stages, class_size)
    made.employ(employed, flows, scale, care_staff, workplaces)
    edges = join(made, ties_each, weight, matrix)
    made.findings.warn_of_unmet()
    return Town(made.people(table.columns), edges, made.findings.table(), surveyed)


def _by_layer(given: Any, usual: Mapping[str, float], option: str) -> dict[str, float]:
    if not isinstance(given, Mapping):
        raise InputError(f'`{option}` must be by layer, like {{"work": 5}}, not {given!r}.')
    for name in given:
        if name not in usual:
            raise unknown("layer", name, usual, f"`{option}`")
    return {k: number(f"`{option}[{k!r}]`", v, low=0) for k, v in {**usual, **given}.items()}


def _enrolment(given: Any, stages: list[tuple[slice, float]]) -> np.ndarray:
    """By default, the usual shares of children at whatever ages have a school."""
    has_school = np.zeros(inputs.OLDEST + 1, bool)
    for years, size in stages:
        number("A size in `schools`", size, low=1)
        has_school[years] = True
    shares = inputs.shares_by_age(ENROLMENT if given is None else given, "enrolment")
    if given is None and (odd := has_school & (shares == 0)).any():
        raise InputError(
            f"Give `enrolment`, which has no default at age {listing(odd.nonzero()[0])}."
        )
    if given is not None and (odd := ~has_school & (shares > 0)).any():
        raise InputError(
            f"`enrolment` has pupils aged {listing(odd.nonzero()[0])}, but "
            "`schools` has no school for them."
        )
    return shares * has_school
