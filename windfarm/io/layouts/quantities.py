"""The headers of layouts, with those of the US Wind Turbine Database and the German register."""

from windfarm.io.headers import Quantity

_NOT_PLACE = "offset, error, accuracy, uncertainty, shift"
_NOT_TURBINE = "farm, park, windpark, windparks, project, site, total, plant"

X = Quantity(
    "x",
    "x, easting, eastings, east, utm x, x utm, utm e, utm easting, x coord, x coordinate, x pos, "
    "x position, layout x, wt x, x/D",
    "easting, rechtswert, ostwert, x, east",
    _NOT_PLACE,
)
Y = Quantity(
    "y",
    "y, northing, northings, north, utm y, y utm, utm n, utm northing, y coord, y coordinate, "
    "y pos, y position, layout y, wt y, y/D",
    "northing, hochwert, nordwert, y, north",
    _NOT_PLACE,
)
LONGITUDE = Quantity(
    "longitude", "longitude, lon, long, lng, xlong", "longitude, laengengrad, lon, lng", _NOT_PLACE
)
LATITUDE = Quantity("latitude", "latitude, lat, ylat", "latitude, breitengrad, lat", _NOT_PLACE)
DIAMETER = Quantity(
    "diameter",
    "rotor diameter, diameter, t_rd, rotor diam, diam, rotor d, rd, d, rotor, durchmesser",
    "rotor diameter, rotor diam, rotor dia, rotordurchmesser, rotordiameter, turbine diameter",
)
RADIUS = Quantity("radius", "rotor radius", "rotor radius, rotorradius")
HUB_HEIGHT = Quantity("hub_height", "hub height, t_hh, hh", "hub height, hubheight, nabenhoehe")
RATED_POWER = Quantity(
    "rated_power",
    "rated power, t_cap, nominal power, p_nominal, p_nom, capacity, rating, p rated, leistung",
    "rated power, nominal power, nameplate, bruttoleistung, nennleistung, nettonennleistung, "
    "capacity, rating, installed power, max power, rated output, output electricity",
    f"{_NOT_TURBINE}, factor, speed, cable, voltage",
)
CUT_IN = Quantity(
    "cut_in",
    "cut in, cut in speed, cut in wind speed, v in, v cut in",
    "cut in, cutin, einschaltwindgeschwindigkeit",
    "out",
)
CUT_OUT = Quantity(
    "cut_out",
    "cut out, cut out speed, cut out wind speed, v out, v cut out",
    "cut out, cutout, abschaltwindgeschwindigkeit",
)
NAME = Quantity(
    "name",
    "turbine name, name, label, turbine id, turbine, wtg, wtg id, wt, id, turbine no, "
    "turbine number, case_id, title, ref, no, nr, number",
    "name, title, label, id, identifier, identity, wtg, wea, turbine, bezeichnung, nummer, nr, tag",
    f"{_NOT_TURBINE}, type, model, manufacturer, owner, capacity, height, diameter, power",
)
FARM = Quantity(
    "farm",
    "p_name, farm, farm name, wind farm, wind farm name, project, project name, windpark",
    "name windpark, name windparks",
)
ALL = (X, Y, LONGITUDE, LATITUDE, DIAMETER, NAME)
