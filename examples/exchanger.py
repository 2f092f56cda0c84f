"""A simple model of a heat exchanger, in which 20 kg/s of water flow through parallel tubes."""

import math

FLOW, CAPACITY = 0.02, 20 * 4180  # m3/s, W/K
METALS = {"steel": (16, 48), "copper": (390, 176)}  # W/(m K), and the price of a square metre


def exchanger(tubes: int, length: float, diameter: float, metal: str) -> dict[str, float]:
    conductivity, price = METALS[metal]
    speed = FLOW / (tubes * math.pi * diameter**2 / 4)
    reynolds, area = speed * diameter / 1e-6, tubes * math.pi * diameter * length
    film = 0.023 * reynolds**0.8 * 7**0.4 * 0.6 / diameter  # Dittus and Boelter
    transfer = 1 / (1 / film + 0.002 / conductivity + 1 / 3000)
    return {
        "effectiveness": 1 - math.exp(-transfer * area / CAPACITY),
        "cost": 500 + 20 * tubes + price * area,
        "drop": 0.158 * reynolds**-0.25 * length / diameter * speed**2,  # kPa, by Blasius
    }
