-- +goose Up
-- A chunk has the key of its first report.
CREATE TABLE chunks (
    time       INTEGER NOT NULL,
    last_time  INTEGER NOT NULL,
    list       INTEGER NOT NULL,
    node       TEXT NOT NULL,
    node_group TEXT NOT NULL,
    data       BLOB NOT NULL,
    PRIMARY KEY (time, node, list)
) STRICT;

-- Only these batches can reach back into a range from long after it.
CREATE INDEX feedback_long ON feedback (last_time, client, id) WHERE last_time - first_time > 60000000;

ALTER TABLE days ADD COLUMN compacted INTEGER NOT NULL DEFAULT 0;
ALTER TABLE days ADD COLUMN reclaimed INTEGER NOT NULL DEFAULT 0;
ALTER TABLE days ADD COLUMN span_ns INTEGER NOT NULL DEFAULT 0;
