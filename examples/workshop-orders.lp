\ The workshop has promised 50 tables and 40 chairs, which is more than it can make.
Maximize
 profit: 70 tables + 40 chairs + 25 shelves
Subject To
 carpentry: 4 tables + 2 chairs + 2 shelves <= 240
 finishing: 2 tables + 2 chairs + 1 shelves <= 160
 timber:    5 tables + 2 chairs + 3 shelves <= 400
Bounds
 tables >= 50
 chairs >= 40
End
