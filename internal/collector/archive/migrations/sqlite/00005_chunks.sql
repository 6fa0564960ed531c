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

ALTER TABLE days ADD COLUMN compacted INTEGER NOT NULL DEFAULT 0;
ALTER TABLE days ADD COLUMN reclaimed INTEGER NOT NULL DEFAULT 0;
ALTER TABLE days ADD COLUMN span_ns INTEGER NOT NULL DEFAULT 0;
