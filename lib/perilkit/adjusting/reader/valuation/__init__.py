"""From a document's rows to the lines that value the damage, checked against the totals that it states.

labels                what a label names: an item, or a kind of amount
line_items            the item of a line, from the words of every trade and its label's grammar
headings              lines whose label and heading give different items
sheet, layout, prose  a sheet is a table or a run of text with amounts, as laid out; an entry is a row of it
rearranging           cards and lists side by side, as tables with one line a row
row_kinds             whether an entry is a heading, a line of damage or a stated figure
column_roles, lines   what each column holds, and the arithmetic of one line
column_readings       the lines under given roles, and the roles that add up best; `column_doubts` marks the guesses
column_relations      how one column follows from the others, whatever their headings
figures               totals and the settlement; `vat_and_depreciation` shares those among the lines
statement             a sheet as understood: its lines and figures
standing, payees      which lines are owed to the insured, and who else is paid
settlement            whether the indemnity follows from the lines, and by which deductions
checks                whether the lines agree with the figures
reckoning             the figures whose words leave a choice, named by their arithmetic
background            amounts that belong to the story of the claim, such as quotes and earlier claims
trial                 some statements tried as the valuation, against all the figures around them
choice, other_tables  which statements are the valuation, and how the others stand to them
caveats               sentences about scale, VAT, depreciation or cover that the figures must bear out
basis                 its amounts as output columns, gross or net, with VAT or without
"""
