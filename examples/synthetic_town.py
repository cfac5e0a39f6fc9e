"""A town of three districts with three layers of contact, drawn on a map."""

import geopandas as gpd
import shapely

import edge_generators as eg

centre = shapely.Point(0, 0).buffer(600)
districts = gpd.GeoDataFrame(
    {"population": [900, 400, 200]},
    index=["centre", "east", "hill"],
    geometry=[
        centre,
        shapely.Point(850, -200).buffer(550) - centre,
        shapely.Point(450, 750).buffer(450) - centre,
    ],
)

homes = eg.population_points(districts, seed=1)
local = eg.geographic_local(homes, radius=60, probability=0.8, seed=2)
far = eg.erdos_renyi(homes, mean_degree=0.1, seed=3)
care = eg.strong_local(homes, groups=40, size=5, weight=5, seed=4)

summary = eg.summarise(homes, local, far, care)
print(summary[["edges", "mean_degree", "clustering", "components", "mean_length"]].round(2))

ax = eg.plot_map(homes, local, far, care, regions=districts)
ax.set(xlabel="metres east", ylabel="metres north")
ax.figure.savefig("synthetic_town.png", dpi=150)
