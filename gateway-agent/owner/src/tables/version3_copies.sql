-- Version 3: what the copies on disks and in buckets have.

CREATE TABLE copies (
    id      INTEGER PRIMARY KEY,
    marker  BLOB NOT NULL UNIQUE,
    outside INTEGER NOT NULL DEFAULT 0,
    at_hand INTEGER NOT NULL DEFAULT 0,  -- it was lately found to be there
    told    INTEGER NOT NULL DEFAULT 0,  -- stamp of its checkpoint
    record  BLOB NOT NULL                -- see `Record`
);

-- A row whose object is gone is the order to delete it there.
CREATE TABLE copied (
    copy    INTEGER NOT NULL REFERENCES copies ON DELETE CASCADE,
    vault   TEXT NOT NULL,
    kind    TEXT NOT NULL,
    name    BLOB NOT NULL,
    object  INTEGER REFERENCES objects ON DELETE SET NULL,
    len     INTEGER NOT NULL,
    stamp   INTEGER NOT NULL,
    removed INTEGER,                     -- the hour at which an index first went to the trash, or a pack last did
    sound   INTEGER NOT NULL DEFAULT 1,
    whole   INTEGER NOT NULL DEFAULT 0,  -- a snapshot that this copy alone can restore
    checked INTEGER NOT NULL,            -- the hour at which it was written or read back
    PRIMARY KEY (copy, vault, kind, name)
) WITHOUT ROWID;
CREATE INDEX copied_object ON copied (object);
CREATE INDEX copied_whole ON copied (object) WHERE whole;
CREATE TRIGGER objects_removed AFTER UPDATE OF trashed ON objects WHEN new.trashed IS NOT NULL BEGIN
    UPDATE copied SET removed = iif(kind = 'index', coalesce(removed, new.trashed), new.trashed) WHERE object = new.id;
END;

-- It is in no stripe and does not wait for one: only a copy is known to have it.
ALTER TABLE objects ADD taken INTEGER NOT NULL DEFAULT 0;
CREATE INDEX objects_taken ON objects (id) WHERE taken;
