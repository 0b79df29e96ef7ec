"""Places, stations and wind."""

SPELLINGS = {
    # One published storm catalogue writes "Latitde".
    "lat": "latitude, latitude deg, lat deg, latitde",
    "lon": "longitude, lng, long, longitude deg, lon deg",
    "station": "station id, numer sta, num poste, geo id wmo, id omm station, wmo id, code station, id station, "
    "poste, grid number, cell id, point id, id",
    "time": "datetime, timestamp, date time, date heure, valid time, validity time, horodatage",
    "sensor_height": "sensor height m, height m, anemometer height, hauteur capteur, hauteur anemometre, height, "
    "hauteur m, hauteur",
    "member": "ensemble member, realization, membre",
    "member_weight": "member probability, poids membre, probabilite membre",
    "gust": "gusts, max gust, peak gust, wind gust, max wind gust, gust speed, gust max, rafale, rafales, rafale max, "
    "vitesse rafale, rafper, raf10, fxi, fxi3s",
    "mean_wind": "wind speed, wind, vent moyen, vitesse vent, vent, ff",
    "rain": "rainfall, precipitation, precipitations, precip, pluie, cumul pluie, rr3, rr1, rr",
    "storm": "storm id, storm name, tempete, nom tempete",
    "family": "storm family, famille",
    "place": "postcode, code postal, postal code, zip code, zip, cp, place id, insee com, code insee, insee, "
    "code commune, commune, location id, location",
    "insee": "code commune insee, code insee, insee com",
    "households": "menages, nb menages, nombre menages, dwellings, logements, nb logements, weight, poids",
    "policies": "policy count, number policies, n policies, nb policies, contracts, contrats, nb contrats, "
    "nombre contrats, nb polices, polices, exposure, exposition, households, menages, dwellings, "
    "nombre polices, nombre risques, nb risques, number risks, nb risks, risk count",
    "snapshot": "snapshot date, as of, date arrete, date inventaire, exercice, year, annee",
    "claims": "claim count, number claims, n claims, nb claims, claim nb, nb sinistres, nombre sinistres, sinistres",
    "cost": "claim cost, total cost, cout, cout sinistre, cout total, incurred, charge, loss, amount, montant, paid",
    "cover": "garantie, peril, cause",
    "deductible": "franchise",
    "occupancy": "qualite, qualite occupant",
    "dwelling_type": "dwelling, type habitation, type logement, habitation",
    "tenure": "statut occupation, statut occupant",
    "norm_zone": "wind zone, zone norme, zone vent",
    "population": "inhabitants, habitants, nb habitants",
    "town_size": "taille commune, taille ville",
    "company": "societe, compagnie, entite",
}
