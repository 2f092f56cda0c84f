"""A stand-in for a simulator that reads an input deck and writes a report, out.txt."""

import csv
import re
import sys
from pathlib import Path

deck = dict(re.findall(r"(\w+) = (\S+)", Path(sys.argv[1]).read_text()))
width, height, wall, length, load = (
    float(deck[name]) for name in ("width", "height", "wall", "length", "load")
)
with open("materials.csv") as table:
    material = next(row for row in csv.DictReader(table) if row["name"] == deck["material"])
if 2 * wall >= min(width, height):
    sys.exit("the walls overlap")

area = width * height - (width - 2 * wall) * (height - 2 * wall)
inertia = (width * height**3 - (width - 2 * wall) * (height - 2 * wall) ** 3) / 12
stress = load * length * height / 2 / inertia
Path("out.txt").write_text(f"""CANTILEVER REPORT
mass       = {area * length * float(material["density_kg_per_mm3"]):.6f} kg
stress     = {stress:.6f} MPa
safety     = {float(material["yield_mpa"]) / stress:.6f}
deflection = {load * length**3 / (3 * float(material["modulus_mpa"]) * inertia):.6f} mm
""")
