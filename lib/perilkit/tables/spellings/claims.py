"""Claims, movements, risks, events and triangles."""

SPELLINGS = {
    "claim_id": "claim number, id claim, numero sinistre, sinistre id, numsin, nmsin, idsin, numero dossier, "
    "occurrence number, claim file number, code sinistre, identifiant sinistre, sin id",
    "policy_id": "policy number, id policy, idpol, numero police, numero contrat, police, contrat, policy",
    "loss_date": "date loss, accident date, occurrence date, occur date, incident date, acc date, "
    "date survenance, date sinistre, dtsurv, survenance, dt survenance, dt surv, date surv, dol, loss dt",
    "report_date": "reported date, repor date, notification date, date received, date reported, "
    "date declaration, date ouverture, declaration, rept date, rpt date, dt declaration, dt decl, date decl, "
    "dtdecl, notified date, date notified",
    "close_date": "closing date, closed date, date closed, settlement date, date cloture, dtclot, cloture, "
    "closure date, date fermeture, dt cloture, dt clot",
    "event_id": "event, event code, cat code, code evenement, evenement, numero evenement",
    "start": "start date, date debut, debut",
    "end": "end date, date fin, fin",
    "peril": "hazard, alea",
    "postcode": "code postal, postal code, zip code, cp",
    "area": "areas, department, departments, departement, departements, postcode, code postal",
    "date": "payment date, paid date, transaction date, movement date, booking date, date paiement, "
    "date reglement, date mouvement, date operation, date comptable, trans date, txn date, posting date, "
    "accounting date, entry date, date comptabilisation, date ecriture, date mvt, dt mvt, date transaction",
    "valuation_date": "evaluation date, eval date, as of date, as at date, as of, as at, valued at, snapshot date, "
    "run date, loss run date, date inventaire, date arrete, date vision, date situation, date evaluation, "
    "date valorisation, valuation, snapshot, inventaire, arrete, vision, extraction date, extract date, "
    "date extraction, valued as of, valued as at, reporting period end date",
    "movement_id": "transaction id, trans id, txn id, payment id, entry id, numero mouvement, numero mvt, "
    "id mouvement, id mvt, numero operation, id operation, numero ecriture, numero transaction, numero reglement",
    "currency": "currency code, ccy, devise, code devise, monnaie",
    "recoveries": "recovery, recovered, recours, recours encaisses, salvage and subrogation",
    "reserve_change": "case reserve change, variation provision, variation psap",
    "paid": "paid amount, amount paid, claim paid, payment, montant paye, montant regle, paye, regle, reglement, "
    "paiement, montant reglement, claim amount, amount, montant",
    "incurred": "incurred amount, claim charge, charge, charge sinistre, cout total",
    "incurred_change": "variation charge",
    "case_reserve": "outstanding, psap, provision, provision dossier, reserve dossier",
    "expenses": "expense, expense amount, fees, fee, frais, honoraires, montant frais, amount, montant, paid",
    "type": "movement type, payment type, transaction type, expense type, "
    "type frais, type mouvement, type reglement, type paiement",
    "valid_from": "start date, effective date, inception date, date effet, date debut, debut validite, debut, "
    "date debut effet, debut effet, date debut validite, debut garantie, date prise effet, effet",
    "valid_to": "end date, expiry date, date fin, date echeance, fin validite, fin, date fin effet, "
    "fin effet, date fin validite, fin garantie, date expiration, expiration date, expiry, date resiliation",
    "origin": "origin year, origin period, accident year, accident period, underwriting year, ay, origine, "
    "annee survenance, exercice survenance, survenance, exercice",
    "development": "dev, development age, age, development year, development period, development lag, dev year, "
    "lag, developpement, annee developpement, valuation, valuation date, date inventaire, inventaire",
    "values": "value, cumulative, incremental, amount, valeur, montant, cumul",
}

# Dates whose headings need their small word: "Clos le" is a date, but "Clos" may be yes or no.
DATE_PHRASES = {
    "loss_date": "survenu le, survenue le, sinistre du, occurred on",
    "report_date": "declare le, declaree le, notifie le, ouvert le, reported on, notified on, opened on",
    "close_date": "clos le, close le, ferme le, closed on",
    "date": "comptabilise le, regle le, paye le, booked on, posted on, paid on",
    "start": "du, a partir du, commence le",
    "end": "au, jusqu'au, termine le",
    "valid_from": "valable du, valide du, garanti du, periode du, du",
    "valid_to": "valable au, valide au, valable jusqu'au, garanti jusqu'au, periode au, jusqu'au, au",
}
