"""Hail grids, ground reports and exposure."""

SPELLINGS = {
    "cell_id": "cell, id cell, grid id, pixel, maille, id maille, cellule, id cellule",
    "zone": "zone id, zone code, code zone",
    "lat": "latitude",
    "lon": "longitude, lng, long",
    "time": "datetime, date time, timestamp, valid time, validdate, date heure, horodatage",
    "hail": "hail size, hail diameter, hailstone size, mesh, meshs, grele, taille grele, diametre grele, "
    "diametre grelon, diametre grelons, taille grelons, diameter, diametre",
    "hail_cm": "hail 1h cm, hail size cm, size cm, diameter cm, mesh cm, grele cm, diametre cm, taille cm",
    "population": "pop, inhabitants, habitants, population density, density, densite",
    "sum_insured": "insured value, sums insured, capital assure, capitaux assures, valeur assuree, somme assuree",
    "net_value": "niv, net insured value",
    "site_value": "ssiv, site insured value, valeur site",
    "geocoding": "geocoding level, geocode level, niveau geocodage, geocodage",
    "building_type": "type batiment, type logement, type habitation, type bien",
    "house_share": "pct housing, share houses, part maisons",
    "line": "line of business, lob, branche",
    "entity": "cedant, ceding company, entite, cedante",
    "extraction_date": "extract date, date extraction",
    "insee": "code commune insee, code insee, insee com, insee code",
}
