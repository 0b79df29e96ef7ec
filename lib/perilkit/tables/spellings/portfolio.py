"""The risks table: a policy's sites, its terms and its end."""

SPELLINGS = {
    "risk_id": "site id, numero site, building id, numero batiment",
    "sum_insured": "total insured value, total sum insured, insured amount, montant assure, sommes assurees, "
    "valeurs assurees, capital garanti, capitaux, capital",
    "deductible": "deductible amount, excess, franchise contractuelle",
    "deductible_percent": "deductible %, deductible pct, deductible rate, franchise %, franchise en %, franchise pct, "
    "taux franchise, pourcentage franchise",
    "limit": "policy limit, limit of indemnity, claim limit, cover limit, limite, plafond, plafond garantie, "
    "limite garantie, plafond indemnisation, limite indemnisation, limite contractuelle indemnite, lci",
    "cancel_date": "cancellation date, lapse date, termination date, date resiliation, date annulation",
    "policy_status": "status, contract status, statut, etat, statut contrat, etat contrat, statut police, etat police, "
    "situation contrat, situation police, code etat, code statut, situation",
    "insurer_share": "our share, share, coinsurance, coinsurance share, participation, signed line, quote part, "
    "quote part assureur, quote part compagnie, notre part, part assureur, part compagnie, coassurance, coass, "
    "part coassurance, taux coassurance, quote part coassurance, qp",
}
