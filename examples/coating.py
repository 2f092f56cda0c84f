"""A stand-in for the laboratory: it fills in a sheet of coating blends with simulated hardness."""

import csv
import random
import sys


def hardness(row: dict[str, str]) -> float:
    resin, pigment = float(row["resin"]), float(row["pigment"])
    cured = 12 - ((float(row["bake"]) - 135) / 12) ** 2 if row["cure"] == "oven" else 0
    noise = random.Random(row["id"]).gauss(0, 1.5)
    return round(
        70 + cured - ((resin - 52) / 5) ** 2 - ((pigment - 0.4 * resin) / 4) ** 2 + noise, 1
    )


with open(sys.argv[1], newline="") as file:
    rows = [row | {"hardness": hardness(row)} for row in csv.DictReader(file)]
with open(sys.argv[1], "w", newline="") as file:
    writer = csv.DictWriter(file, rows[0])
    writer.writeheader()
    writer.writerows(rows)
