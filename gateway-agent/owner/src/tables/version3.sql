-- Version 3: what each snapshot needs is on record, in notes, and checkpoints end old notes.

-- A running backup, prune or mount. What is removed after `since` is not purged while it lasts.
CREATE TABLE leases (
    since  INTEGER PRIMARY KEY,  -- stamp
    device BLOB NOT NULL,
    backup INTEGER NOT NULL,
    used   INTEGER NOT NULL      -- hour
);
-- A restore is a lease too.
ALTER TABLE restores ADD since INTEGER NOT NULL DEFAULT 0;

-- The lease under which it was stored.
ALTER TABLE objects ADD lease INTEGER;
-- Its place in the line for the uplink; NULL if nothing needs it.
ALTER TABLE objects ADD turn INTEGER DEFAULT 2048;
-- 0 while it has been in no need set.
ALTER TABLE objects ADD needed INTEGER NOT NULL DEFAULT 1;
-- The stamp at which a client removed it here, and what keeps it in the trash: see `Kept`.
ALTER TABLE objects ADD removed INTEGER NOT NULL DEFAULT 0;
ALTER TABLE objects ADD kept INTEGER NOT NULL DEFAULT 0;
-- It need not wait out its time in the trash.
ALTER TABLE objects ADD emptied INTEGER NOT NULL DEFAULT 0;
-- The lost objects that make this pack a spare if they come back.
ALTER TABLE objects ADD originals BLOB;
-- For a snapshot from before this version: it was whole with the objects up to this stamp. 0 if that
-- was in doubt, and -1 if it may need purged ones.
ALTER TABLE objects ADD horizon INTEGER NOT NULL DEFAULT 0;

UPDATE objects SET kept = 2, removed = awaiting WHERE awaiting IS NOT NULL;
UPDATE objects SET needed = 0 WHERE needless;
UPDATE objects AS o SET horizon = max(stamp, vouched, (SELECT rewritten FROM vaults WHERE name = o.vault))
    WHERE kind = 'snapshots';
UPDATE objects AS o SET horizon = 0 WHERE kind = 'snapshots' AND EXISTS (
    SELECT 1 FROM stripes s INDEXED BY stripes_short WHERE placed < n AND placed < k AND local = 0
    AND NOT replacing AND oldest <= o.horizon AND coalesce(s.vault, o.vault) = o.vault
    AND NOT coalesce(lost_stamp <= max(o.stamp, o.vouched) AND (o.vault = '' OR s.vault IS NULL
        AND lost_stamp < max((SELECT rewritten FROM vaults WHERE name = o.vault),
            coalesce((SELECT min(stamp) FROM objects WHERE vault = o.vault AND kind = 'config'), 0))), 0));
UPDATE objects SET horizon = -1 WHERE doubtful;

DROP TABLE needs;
DROP TABLE overtakers;
DROP INDEX objects_awaiting;
DROP INDEX objects_needless;
ALTER TABLE objects DROP awaiting;
ALTER TABLE objects DROP needless;
ALTER TABLE objects DROP doubtful;
ALTER TABLE objects DROP vouched;
-- `rewritten` stays, as the stamp at which a client last removed an index.
ALTER TABLE vaults DROP removals;
ALTER TABLE vaults DROP commits;
ALTER TABLE vaults DROP repacked;
DELETE FROM facts WHERE key IN ('last snapshot', 'last prune');
-- CBOR's true. Nothing is purged before the snapshots have their sets.
INSERT INTO facts SELECT 'review due', x'f5' WHERE EXISTS (SELECT 1 FROM objects);

CREATE INDEX objects_stamp ON objects (stamp);
CREATE INDEX objects_waiting ON objects (turn, stamp) WHERE NOT sealed AND trashed IS NULL;
CREATE INDEX objects_long ON objects (id) WHERE len > 33554432;
CREATE INDEX objects_new ON objects (id) WHERE NOT needed;
CREATE INDEX objects_early ON objects (id) WHERE trashed IS NOT NULL AND kept = 0 AND (emptied OR NOT needed);
CREATE INDEX objects_kept ON objects (kept) WHERE kept > 1;
CREATE INDEX objects_second ON objects (id) WHERE originals IS NOT NULL;

-- The least turn of its live objects.
ALTER TABLE stripes ADD first_turn INTEGER;
-- Its manifest may list objects that were purged.
ALTER TABLE stripes ADD holed INTEGER NOT NULL DEFAULT 0;
UPDATE stripes SET holed = vault IS NOT NULL, first_turn = iif(oldest IS NULL, NULL, 2048), local = iif(local = 4, 1, local);
CREATE INDEX stripes_holed ON stripes (id) WHERE holed;
CREATE INDEX stripes_idle ON stripes (local) WHERE safe_unix IS NULL AND first_turn IS NULL;
CREATE TRIGGER pieces_delete AFTER DELETE ON pieces BEGIN
    UPDATE stripes SET holed = 1 WHERE id = old.stripe AND NOT holed;
END;

-- The runs of stripes that checkpoints call retired.
CREATE TABLE retired (first BLOB NOT NULL, last BLOB NOT NULL, PRIMARY KEY (first, last)) WITHOUT ROWID;

-- The vault whose packs a restore wants.
ALTER TABLE restores ADD vault TEXT NOT NULL DEFAULT '';
