\ A workshop's week: how many tables, chairs and shelves bring the most profit?
Maximize
 profit: 70 tables + 40 chairs + 25 shelves
Subject To
 carpentry: 4 tables + 2 chairs + 2 shelves <= 240
 finishing: 2 tables + 2 chairs + 1 shelves <= 160
 timber:    5 tables + 2 chairs + 3 shelves <= 400
End
