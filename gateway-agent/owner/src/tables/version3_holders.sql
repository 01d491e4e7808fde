-- Version 3: a block can be silent at a home that answers.

-- The hour since which its holder cannot reach it. That may be before this catalogue's first.
ALTER TABLE blocks ADD silent INTEGER;
-- It has been silent past the timeout, and does not count.
ALTER TABLE blocks ADD lapsed INTEGER NOT NULL DEFAULT 0;
CREATE INDEX blocks_silent ON blocks (holder) WHERE silent IS NOT NULL;
CREATE INDEX blocks_lapsed ON blocks (holder) WHERE lapsed;

CREATE TRIGGER blocks_lapse AFTER UPDATE OF lapsed ON blocks WHEN old.lapsed != new.lapsed BEGIN
    UPDATE stripes SET placed = placed + old.lapsed - new.lapsed
        WHERE id = new.stripe AND (SELECT counted FROM holders WHERE id = new.holder);
END;
DROP TRIGGER blocks_delete;
CREATE TRIGGER blocks_delete AFTER DELETE ON blocks BEGIN
    UPDATE stripes SET placed = placed - 1
        WHERE id = old.stripe AND NOT old.lapsed AND (SELECT counted FROM holders WHERE id = old.holder);
    UPDATE holders SET bytes = bytes - (SELECT weight FROM stripes WHERE id = old.stripe)
        WHERE id = old.holder;
END;
DROP TRIGGER holders_counted;
CREATE TRIGGER holders_counted AFTER UPDATE OF counted ON holders
WHEN old.counted != new.counted BEGIN
    UPDATE stripes SET placed = placed + new.counted - old.counted
        WHERE id IN (SELECT stripe FROM blocks WHERE holder = new.id AND NOT lapsed);
END;
