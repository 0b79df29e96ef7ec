"""Claim-by-claim reserving."""

SPELLINGS = {"status": "claim status, statut, statut sinistre, etat sinistre, etat dossier, etat"}
