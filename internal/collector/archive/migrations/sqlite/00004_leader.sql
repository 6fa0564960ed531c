-- +goose Up
-- A SQLite archive has one server, and so needs no table of who leads.
SELECT 1;
