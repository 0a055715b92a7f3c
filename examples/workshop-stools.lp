\ The workshop's next week: it also makes stools, and has ten more hours of carpentry.
Maximize
 profit: 70 tables + 40 chairs + 22 stools + 25 shelves
Subject To
 carpentry: 4 tables + 2 chairs + 1 stools + 2 shelves <= 250
 finishing: 2 tables + 2 chairs + 1 stools + 1 shelves <= 160
 timber:    5 tables + 2 chairs + 1 stools + 3 shelves <= 400
End
