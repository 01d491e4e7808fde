-- The vault that a pairing code is for.
ALTER TABLE codes ADD vault TEXT NOT NULL DEFAULT '';
