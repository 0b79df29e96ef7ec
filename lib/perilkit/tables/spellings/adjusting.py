"""Adjusters' reports and their reconciliation."""

SPELLINGS = {
    "finishes": "decorations, embellissements, embellissement, dommage embellissement, dommages embellissements",
    "building": "buildings, immobilier, batiment, dommage immobilier, dommages immobiliers",
    "contents": "mobilier, contenu, dommage mobilier, dommages mobiliers",
    "other": "others, other costs, autres, autre, autres frais, frais annexes",
    "total": "total damage, dommage total, total dommages, montant total, total ttc",
    "deductible": "policy excess, franchise, montant franchise",
    "deductible_coefficient": "coefficient franchise, coef franchise",
    "depreciation": "vetuste, montant vetuste",
    "immediate": "immediate indemnity, indemnite immediate",
    "deferred": "deferred indemnity, indemnite differee, vetuste recuperable",
    "indemnity": "total indemnity, indemnite totale, indemnite",
    "indemnified": "indemnisation, indemnise",
    # Apart from report_date, which in a table of claims is the day of notification.
    "adjuster_date": "date rapport, date rapport expertise, date expertise",
    "status": "claim status, statut, etat, statut sinistre, etat sinistre, statut dossier, etat dossier",
    "occupant": "qualite assure, qualite occupant, qualite",
    "rooms": "number of rooms, nombre pieces, nb pieces, pieces",
    "file": "file name, fichier, nom fichier",
    "field": "champ",
    "firm": "adjusting firm, cabinet, cabinet expertise",
}
