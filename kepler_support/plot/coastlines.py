"""A freehand sketch of the continents, good to a few degrees, so that maps need no download."""

import numpy as np

from kepler_support.core.constants import EARTH_RADIUS_M, Array

# Longitude and latitude in degrees, in pairs.
_COASTS = {
    "Americas": """-168 66 -157 71 -128 70 -95 68 -82 68 -94 60 -82 53 -77 57 -77 62 -65 60 -56 52
        -66 49 -61 46 -70 43 -76 35 -81 31 -80 25 -84 30 -97 28 -97 21 -92 18 -87 21 -88 16 -83 15
        -83 10 -77 8 -72 12 -62 10 -52 5 -50 0 -35 -6 -39 -13 -41 -22 -48 -26 -57 -38 -65 -41
        -69 -51 -66 -55 -75 -52 -73 -38 -70 -18 -76 -14 -81 -5 -77 4 -80 8 -86 11 -92 14 -105 19
        -114 31 -110 23 -117 33 -124 40 -124 48 -135 58 -148 60 -164 55 -158 59 -166 61 -168 66""",
    "Africa": """-6 36 10 37 11 34 19 30 21 33 32 31 37 19 43 12 51 12 47 4 39 -5 41 -15 35 -20
        33 -28 27 -34 19 -35 12 -18 13 -10 9 -1 9 4 4 6 -8 4 -17 14 -16 22 -10 30 -6 36""",
    "Eurasia": """-9 37 -9 43 -2 43 -4 48 4 52 9 54 9 57 12 54 21 55 24 59 29 60 21 61 25 65 17 61
        18 59 14 55 11 59 6 58 5 62 15 68 26 71 41 67 60 69 70 73 80 72 104 78 113 74 140 72
        160 70 180 69 179 62 164 60 157 51 156 58 160 61 143 59 136 55 141 52 135 43 128 39 129 35
        126 35 125 40 118 39 122 37 120 35 122 30 117 23 106 20 109 12 105 9 100 13 100 8 104 1
        98 8 98 16 94 16 91 23 80 15 80 10 77 8 72 21 66 25 57 26 48 30 51 24 56 26 60 22 55 17
        43 13 35 28 34 31 36 37 27 37 26 41 23 37 19 42 13 46 18 40 16 38 9 44 3 43 -2 37 -9 37""",
    "Australia": """114 -22 122 -18 131 -12 137 -12 136 -15 141 -17 142 -11 146 -19 153 -26 150 -37
        144 -38 137 -34 131 -31 115 -34 114 -22""",
    "Greenland": "-44 60 -53 66 -57 75 -72 78 -60 82 -30 83 -18 80 -22 70 -39 65 -44 60",
    "Britain": "-5 50 1 51 2 53 -2 56 -3 59 -6 58 -3 54 -5 50",
    "Japan": "130 32 140 35 142 41 145 43 142 45 139 38 131 34 130 32",
    "Madagascar": "44 -25 47 -25 50 -15 49 -12 44 -17 44 -25",
    "Sumatra and Java": "95 5 104 -1 106 -6 114 -7 114 -9 105 -7 95 5",
    "Borneo": "109 1 117 7 119 5 116 -4 110 -3 109 1",
    "New Guinea": "131 -1 144 -4 150 -10 143 -9 138 -8 131 -1",
    "New Zealand": "167 -46 173 -41 175 -39 173 -35 178 -38 175 -42 170 -47 167 -46",
    "Antarctica": """-180 -78 -150 -77 -135 -74 -100 -73 -75 -73 -58 -63 -62 -75 -40 -78 -10 -71
        30 -70 55 -66 72 -69 100 -66 140 -67 170 -71 165 -78 180 -78""",
}


def coasts_deg() -> Array:
    """(n, 2) longitudes and latitudes, with a row of NaN after each coast."""
    numbers = " nan nan ".join(_COASTS.values()).split()
    return np.array(numbers, float).reshape(-1, 2)


def globe_m() -> Array:
    """(n, 3): the coasts and the equator on a sphere."""
    equator = np.column_stack([np.arange(-180.0, 181, 10), np.zeros(37)])
    longitude, latitude = np.radians(np.vstack([coasts_deg(), [np.nan, np.nan], equator])).T
    ring = np.cos(latitude)
    on_sphere = [ring * np.cos(longitude), ring * np.sin(longitude), np.sin(latitude)]
    return np.asarray(EARTH_RADIUS_M * np.column_stack(on_sphere))
