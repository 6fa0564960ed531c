-- +goose Up
CREATE TABLE leader (
    -- Being a key makes a new term wait for fenced transactions, while a beat does not.
    term        bigint PRIMARY KEY,
    holder      text NOT NULL DEFAULT '',
    url         text NOT NULL DEFAULT '',
    certificate text NOT NULL DEFAULT '',
    alone       boolean NOT NULL DEFAULT false,
    beat        bigint NOT NULL DEFAULT 0,
    session     integer NOT NULL DEFAULT 0
);

INSERT INTO leader (term) VALUES (0);
