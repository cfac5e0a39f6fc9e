"""A university of 2,000 students and 100 teachers, with its timetable and halls."""

import numpy as np
import pandas as pd

STUDENTS, RESIDENTS, TEACHERS = 2000, 1200, 100


def tables() -> dict[str, pd.DataFrame]:
    rng = np.random.default_rng(1)
    students = [f"s{number}" for number in range(STUDENTS)]
    teachers = [f"t{number}" for number in range(TEACHERS)]
    people = pd.DataFrame(
        {"node": students + teachers, "role": ["student"] * STUDENTS + ["teacher"] * TEACHERS}
    )
    for place, size in {"room": 2, "bathroom": 10, "hall": 200}.items():
        people[place] = pd.Series([f"{place} {bed // size}" for bed in range(RESIDENTS)])

    def timetable() -> pd.DataFrame:
        """Each student takes two of the courses, and each teacher gives one."""
        courses = [rng.choice(TEACHERS, 2, replace=False) for _ in students]
        taking = pd.DataFrame({"person": np.repeat(students, 2), "group": np.concatenate(courses)})
        giving = pd.DataFrame({"person": teachers, "group": range(TEACHERS)})
        return pd.concat([taking, giving]).sample(frac=1, random_state=rng)  # the seating order

    return {"people.csv": people, "classes_mwf.csv": timetable(), "classes_tt.csv": timetable()}
