-- Version 3: a lent folder is known by itself. `held.device` is now the id of a folder.

CREATE TABLE folders (
    id       BLOB PRIMARY KEY,  -- the key of its device, if that cannot say which folder it has
    device   BLOB NOT NULL,
    marker   BLOB,
    apart    INTEGER NOT NULL,  -- it may outlast its device
    seen     INTEGER NOT NULL,  -- the last hour in which it was there
    listed   INTEGER NOT NULL,  -- 0 if it is known only from the records of version 2
    replaced INTEGER NOT NULL   -- a new folder has turned up during its absence
) WITHOUT ROWID;

-- What owners asked to have proved while the block's device was away.
CREATE TABLE challenges (
    id    INTEGER PRIMARY KEY,
    held  INTEGER NOT NULL UNIQUE REFERENCES held ON DELETE CASCADE,
    slice INTEGER NOT NULL,
    proof BLOB
);
