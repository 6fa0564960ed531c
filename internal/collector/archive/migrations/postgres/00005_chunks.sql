-- +goose Up
-- A chunk has the key of its first report.
CREATE TABLE chunks (
    time       timestamptz NOT NULL,
    last_time  timestamptz NOT NULL,
    list       bigint NOT NULL,
    node       text COLLATE "C" NOT NULL,
    node_group text NOT NULL,
    data       bytea NOT NULL,
    PRIMARY KEY (time, node, list)
) PARTITION BY RANGE (time);
-- It is compressed already.
ALTER TABLE chunks ALTER COLUMN data SET STORAGE EXTERNAL;

-- Only these batches can reach back into a range from long after it.
CREATE INDEX feedback_long ON feedback (last_time, client, id) WHERE last_time - first_time > interval '1 minute';

ALTER TABLE days
    ADD COLUMN compacted bigint NOT NULL DEFAULT 0,
    ADD COLUMN reclaimed bigint NOT NULL DEFAULT 0,
    ADD COLUMN span_ns   bigint NOT NULL DEFAULT 0;

-- The default compression of wide reports would more than double the work of storing them.
-- +goose StatementBegin
DO $$ BEGIN
    EXECUTE 'ALTER TABLE reports ALTER COLUMN vals SET COMPRESSION lz4';
EXCEPTION WHEN syntax_error OR feature_not_supported THEN
    ALTER TABLE reports ALTER COLUMN vals SET STORAGE EXTERNAL;
END $$;
-- +goose StatementEnd
