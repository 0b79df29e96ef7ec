"""Premiums, indices and yield curves."""

SPELLINGS = {
    "earned_premium": "earned premiums, net earned premium, earned prem net, prime acquise, primes acquises, "
    "cotisations acquises, premium, premiums, prime, primes, cotisation, cotisations, exposure, exposition",
    "prior_loss_ratio": "expected loss ratio, a priori loss ratio, loss ratio, elr, ielr, a priori, "
    "s/p a priori, s/p attendu, ratio s/p, s/p",
    "price_index": "index, cost index, cpi, indice, indice prix, indice cout, ipc, value, valeur",
    "index_period": "period, year, quarter, month, date, periode, annee, trimestre, mois",
    "maturity": "term, tenor, years, year, maturite, echeance, duree, annees, annee",
    "spot_rate": "zero rate, spot, rate, yield, taux zero coupon, taux spot, taux sans risque, taux",
}
