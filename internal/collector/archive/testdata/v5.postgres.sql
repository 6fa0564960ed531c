-- What versions 4 and 5 add to v3.postgres.sql.
CREATE TABLE leader (
    term        bigint PRIMARY KEY,
    holder      text NOT NULL DEFAULT '',
    url         text NOT NULL DEFAULT '',
    certificate text NOT NULL DEFAULT '',
    alone       boolean NOT NULL DEFAULT false,
    beat        bigint NOT NULL DEFAULT 0,
    session     integer NOT NULL DEFAULT 0
);
INSERT INTO leader (term) VALUES (0);
CREATE TABLE chunks (
    time       timestamptz NOT NULL,
    last_time  timestamptz NOT NULL,
    list       bigint NOT NULL,
    node       text COLLATE "C" NOT NULL,
    node_group text NOT NULL,
    data       bytea NOT NULL,
    PRIMARY KEY (time, node, list)
) PARTITION BY RANGE (time);
CREATE INDEX feedback_long ON feedback (last_time, client, id) WHERE last_time - first_time > interval '1 minute';
ALTER TABLE chunks ALTER COLUMN data SET STORAGE EXTERNAL;
ALTER TABLE reports ALTER COLUMN vals SET STORAGE EXTERNAL;
ALTER TABLE days
    ADD COLUMN compacted bigint NOT NULL DEFAULT 0,
    ADD COLUMN reclaimed bigint NOT NULL DEFAULT 0,
    ADD COLUMN span_ns   bigint NOT NULL DEFAULT 0;
INSERT INTO archive_migrations (version_id, is_applied) VALUES (4, true), (5, true);
CREATE TABLE chunks_20240309 PARTITION OF chunks FOR VALUES FROM ('2024-03-09 00:00:00+00') TO ('2024-03-10 00:00:00+00');
INSERT INTO chunks VALUES ('2024-03-09 12:00:00+00', '2024-03-09 12:00:20+00', -5911828456852168839, 'a', 'rack', '\x018303670050420C39138EF9B3C40C04F0408101073408407F00000000000000C0800D00D8010001500000AD0DC1EE1FD8');
INSERT INTO days VALUES ('2024-03-09 00:00:00+00', '2024-03-10 12:00:00+00', 3, 5, 1, 0, 3, 3, 20000000000);
INSERT INTO tallies VALUES ('a', '2024-03-09 00:00:00+00', -5911828456852168839, '2024-03-09 12:00:00+00', '2024-03-09 12:00:20+00', 3);
UPDATE nodes SET first_time = '2024-03-09 12:00:00+00', reports = 4 WHERE name = 'a';
