"""The words of the simulated reports, French then English. A bar parts the ways of saying one thing."""
# ruff: noqa: E501

from datetime import date
from random import Random
from typing import NamedTuple


class Work(NamedTuple):
    french: str
    english: str
    unit: str


WORKS = {
    "finishes": (
        Work("Peinture du plafond, deux couches", "Repaint ceiling, two coats", "m²"),
        Work("Préparation et mise en peinture des murs", "Prepare and paint walls", "m²"),
        Work("Dépose et pose de papier peint", "Strip and rehang wallpaper", "m²"),
        Work("Toile de verre à peindre", "Lining paper and emulsion", "m²"),
        Work("Remplacement de la moquette collée", "Replace glued carpet", "m²"),
        Work("Faux plafond en dalles", "Suspended ceiling", "m²"),
        Work("Caissons de cuisine aménagée", "Cedar wall panelling", "ens."),
    ),
    "building": (
        Work("Remplacement du parquet chêne", "Replace oak parquet", "m²"),
        Work("Reprise du carrelage", "Relay floor tiles", "m²"),
        Work("Cloison en plaques de plâtre BA13", "Plasterboard partition", "m²"),
        Work("Isolation en laine de verre", "Mineral wool insulation", "m²"),
        Work("Faïence murale", "Wall tiling", "m²"),
        Work("Bloc-porte et huisserie", "Internal door and frame", "u"),
    ),
    "contents": (
        Work("Canapé 3 places", "Three-seat sofa", "u"),
        Work("Matelas et sommier 140 x 190", "Mattress and bed base", "u"),
        Work("Tapis en laine", "Wool rug", "u"),
        Work("Vêtements et linge de maison", "Clothing and linen", "ens."),
        Work("Téléviseur", "Television", "u"),
        Work("Commode", "Chest of drawers", "u"),
    ),
    "other": (
        Work("Recherche de fuite", "Trace and access", "forfait"),
        Work("Assèchement technique", "Drying out", "forfait"),
        Work("Mesures conservatoires", "Emergency works", "forfait"),
        Work("Frais de relogement", "Alternative accommodation", "forfait"),
        Work("Déblais et mise en décharge", "Debris removal", "forfait"),
    ),
}
ROOMS = {
    "kitchen": "cuisine",
    "bathroom": "salle de bains",
    "bedroom": "chambre",
    "living room": "séjour",
    "hall": "entrée",
    "corridor": "couloir",
}
ROOM_CODES = {"living room": "living_room", "corridor": "hall"}  # where extract-reports has another name
_MONTHS = (
    "janvier février mars avril mai juin juillet août septembre octobre novembre décembre",
    "January February March April May June July August September October November December",
)
_PHRASES = {
    "initial": ("RAPPORT D'EXPERTISE|Rapport d’expertise dégât des eaux|RAPPORT D'EXPERTISE SIMPLIFIÉ", "LOSS ADJUSTER'S REPORT"),
    "final": ("RAPPORT D'EXPERTISE DÉFINITIF|Rapport définitif", "FINAL REPORT"),
    "provisional": ("RAPPORT D'EXPERTISE PROVISOIRE|Rapport préliminaire", "PRELIMINARY REPORT"),
    "supplementary": ("RAPPORT D'EXPERTISE COMPLÉMENTAIRE|Rapport supplémentaire", "SUPPLEMENTARY REPORT"),
    "corrective": ("RAPPORT RECTIFICATIF|Rapport d’expertise rectificatif", "AMENDED REPORT"),
    "visit note": ("COMPTE RENDU DE VISITE|Note d'expert", "SITE VISIT NOTE"),
    "fee note": ("NOTE D'HONORAIRES|Facture d'honoraires", "FEE INVOICE"),
    "photographs": ("DOSSIER PHOTOGRAPHIQUE|Planche photos", "PHOTOGRAPHS"),
    "appointment": ("CONVOCATION À EXPERTISE|Avis de rendez-vous", "APPOINTMENT LETTER"),
    "firm": ("Cabinet d'expertise {}", "Loss adjusters {}"),
    "simulated": ("Document simulé : aucune donnée réelle", "Simulated document: no real data"),
    "own_reference": ("N/Réf.|Notre référence|Réf. cabinet", "Our reference"),
    "claim_id": ("N° de sinistre|Sinistre n°|Référence sinistre|Numéro de sinistre|Réf. sinistre compagnie", "Claim number|Claim no.|Insurer's claim reference"),
    "policy_id": ("N° de contrat|Police n°|Contrat|Numéro de police", "Policy number|Policy no."),
    "loss_date": ("Date du sinistre|Date de survenance|Sinistre du", "Date of loss"),
    "visit_date": ("Date de visite|Visite effectuée le|Date de l'expertise", "Date of visit|Inspected on"),
    "report_date": ("Date du rapport|Rapport établi le|Date d'édition", "Report date|Date of report"),
    "dateline": ("Lyon, le {}|Fait à Nantes, le {}", "Dated {}"),
    "peril": ("Garantie en jeu|Nature du sinistre|Nature de la garantie", "Peril|Type of loss"),
    "water": ("Dégât des eaux|DDE|Dégâts des eaux", "Escape of water|Water damage"),
    "risk": ("Description du risque|LE RISQUE|Vérification du risque", "The premises"),
    "occupant": ("Qualité de l'assuré|Qualité", "Insured's status|Occupancy"),
    "owner": ("propriétaire occupant|Propriétaire|copropriétaire occupant", "owner occupier"),
    "tenant": ("locataire|Locataire occupant", "tenant"),
    "rooms": ("Nombre de pièces|Nombre de pièces principales|Nb de pièces", "Number of rooms"),
    "house": ("une maison individuelle", "a detached house"),
    "flat": ("un appartement", "a flat"),
    "home": ("L'assuré est {0} ; il habite {1} de {2} pièces principales ({3} m²).", "The insured is the {0} of {1} with {2} rooms ({3} m²)."),
    "compliant": ("Conformité du risque : oui|Risque conforme aux déclarations du contrat.", "Risk as declared: yes"),
    "causes": ("Causes et circonstances|CAUSES ET CIRCONSTANCES DU SINISTRE|2. Circonstances", "Cause and circumstances"),
    "cause": (
        "Rupture du flexible d'alimentation du lave-linge.|Fuite sur une canalisation encastrée, réparée depuis.|"
        "Infiltration par les joints d'étanchéité de l'appartement du dessus.",
        "A washing machine hose burst.|A concealed pipe leaked, and has since been repaired.",
    ),
    "damaged": ("Des dommages sont constatés dans les pièces suivantes : {}.|Pièces touchées : {}.", "Damage was found in: {}."),
    "estimate": ("L'assuré a présenté un devis de {}, que nous avons vérifié.", "The insured submitted an estimate of {}, which we have checked."),
    "convention": ("Convention applicable", "Applicable agreement"),
    "sums_insured": ("Capitaux garantis|Rappel des garanties", "Sums insured"),
    "cover": ("Garantie", "Cover"),
    "limit": ("Capital assuré|Plafond", "Sum insured"),
    "valuation": ("ESTIMATION DES DOMMAGES|Calcul indemnitaire|Évaluation des dommages|CHIFFRAGE|4. Détail des dommages", "Assessment of loss|VALUATION OF DAMAGE"),
    "finishes": ("Embellissements|Embellissement|Dommages aux embellissements|EMBELLISSEMENTS|Embelissements", "Decorations|Finishes"),
    "building": ("Immobilier|Bâtiment|Dommages immobiliers|IMMOBILIER", "Building|Buildings"),
    "contents": ("Mobilier|Contenu|Dommages mobiliers|MOBILIER", "Contents"),
    "other": ("Frais annexes|Autres|Frais et pertes|Autres frais", "Other costs|Additional expenses"),
    "label": ("Désignation|Nature des dommages|Libellé|Description", "Description|Item"),
    "category": ("Poste|Catégorie", "Category"),
    "room": ("Pièce|Localisation", "Room"),
    "quantity": ("Qté|Quantité", "Qty"),
    "unit": ("Unité|U", "Unit"),
    "unit_price": ("P.U. HT|Prix unitaire HT", "Unit price"),
    "ex_vat": ("Montant HT|Total HT", "Amount excl. VAT"),
    "vat": ("TVA|Montant TVA", "VAT"),
    "vat_percent": ("TVA %|Taux TVA", "VAT rate"),
    "with_vat": ("Montant TTC|Total TTC", "Amount incl. VAT"),
    "gross": ("Valeur à neuf|Montant des dommages|Dommages TTC|Valeur de remplacement|Montant TTC", "Replacement cost|Cost as new"),
    "claimed": ("Réclamation|Montant réclamé", "Amount claimed"),
    "agreed": ("Montant retenu|Dommages retenus", "Amount agreed"),
    "wear_percent": ("Vét. %|Taux de vétusté|% vétusté", "Depreciation %"),
    "depreciation": ("Vétusté|Montant vétusté|Abattement vétusté", "Depreciation|Wear and tear"),
    "net": ("Vétusté déduite|Valeur vétusté déduite|Montant net|Valeur d'usage", "Net of depreciation|Net amount"),
    "damage": ("Dommages", "Damage"),
    "HT": ("HT", "Excl. VAT"),
    "TTC": ("TTC", "Incl. VAT"),
    "rate": ("Taux", "Rate"),
    "amount": ("Montant", "Amount"),
    "subtotal": ("Sous-total|S/Total|Total", "Subtotal"),
    "total": ("TOTAL|Total des dommages|Total général|Montant total", "Total|Total loss"),
    "summary": ("Récapitulatif", "Summary"),
    "settlement": ("Proposition d'indemnité|RÈGLEMENT|Décompte de l'indemnité", "Proposed settlement"),
    "deductible": ("Franchise|Franchise contractuelle|Franchise à déduire", "Policy excess|Deductible"),
    "nil": ("Néant|néant", "Nil"),
    "immediate": ("Indemnité immédiate|Règlement immédiat", "Immediate payment"),
    "deferred": ("Indemnité différée|Vétusté récupérable sur factures|Règlement différé", "Deferred payment|Recoverable depreciation"),
    "indemnity": ("Indemnité totale|Total de l'indemnité", "Total settlement"),
    "proposal": (
        "Après déduction de la franchise de {}, nous proposons une indemnité immédiate de {}.",
        "After the policy excess of {}, we recommend an immediate payment of {}.",
    ),
    "balance": ("Une indemnité différée de {} sera due sur présentation des factures.", "A deferred payment of {} will be due on receipt of invoices."),
    "indemnified": ("Indemnisation", "Claim payable"),
    "yes": ("Oui|OUI", "Yes"),
    "no": ("Non|NON", "No"),
    "unvalued": ("Le chiffrage reste à établir, dans l'attente des devis.", "The loss is still to be valued, pending estimates."),
    "third_party": ("Dommages aux tiers (pour information)|Dommages subis par le voisin", "Third party damage (for information)"),
    "recovery": ("Recours : sans objet|Recours : à exercer contre l'assureur du voisin", "Recovery: none"),
    "fees": ("Honoraires d'expertise", "Adjusting fee"),
    "travel": ("Frais de déplacement", "Travel"),
    "reserve": ("Nous suggérons une provision de {}. Notre rapport suivra.", "We suggest a reserve of {}. Our report will follow."),
    "photo": ("Photo {} : auréoles, {}", "Photograph {}: staining, {}"),
    "attend": ("Merci d'être présent le {} à 9 h 30, muni de vos devis.", "Please attend on {} at 9.30 with your estimates."),
}  # fmt: skip


class Wording:
    """One claim's way of writing: it keeps to the words and the forms of numbers and dates that it first chose."""

    def __init__(self, random: Random, *, is_english: bool) -> None:
        self.random, self.is_english = random, is_english
        self._chosen: dict[str, str] = {}
        self._thousands = "," if is_english else random.choice([" ", "\xa0", "\xa0", "\u202f", ".", ""])
        self._currency = "€{}" if is_english else random.choice(["{} €", "{}\xa0€", "{}€", "{} EUR", "{} euros"])
        self._cells_have_currency = random.random() < 0.6 and "euros" not in self._currency
        self._date_form = random.choice(["%d/%m/%Y", "%d/%m/%Y", "words", "words", "%d.%m.%Y", "%d-%m-%Y", "%d/%m/%y"])
        self.colon = ": " if is_english else random.choice([" : ", "\xa0: "])

    def __call__(self, key: str, *values: object) -> str:
        if key not in self._chosen:
            self._chosen[key] = self.random.choice(_PHRASES[key][self.is_english].split("|"))
        return self._chosen[key].format(*values)

    def money(self, cents: int) -> str:
        return self._currency.format(self._number(cents))

    def cell(self, cents: int) -> str:
        return self.money(cents) if self._cells_have_currency else self._number(cents)

    def _number(self, cents: int) -> str:
        return f"{cents // 100:,}".replace(",", self._thousands) + f"{'.' if self.is_english else ','}{cents % 100:02}"

    def day(self, day: date) -> str:
        if self._date_form != "words":
            return day.strftime(self._date_form)
        first = "er" * (day.day == 1 and not self.is_english)
        return f"{day.day}{first} {_MONTHS[self.is_english].split()[day.month - 1]} {day.year}"

    def room(self, name: str) -> str:
        return name if self.is_english else ROOMS[name]
